"""A fit's summary, as text for terminals and as HTML for notebooks."""

from dataclasses import dataclass
from html import escape
from textwrap import fill

import numpy as np
import pandas as pd

from .. import ald
from ..data.coding import Coding
from ..data.specification import LATENT_FORMULAS
from ..estimation.labels import PARTNER
from ..estimation.search import SAME_HEIGHT
from .record import FitRecord
from .uncertainty import coefficient_table

_TITLES = {
    "beta": "Fixed coefficients",
    "zeta": "Time-constant coefficients, by component",
    "alpha": "Time-varying coefficients, by state",
    "pi": "Component probabilities",
    "delta": "Initial state probabilities",
    "gamma": "Transition probabilities, from state to state",
    "membership": "Log odds of each component against component 1",
    "initial": "Log odds of each first state against state 1",
    "transition": "Log odds of each move against staying",
    "sigma": "Scale",
}
NUMBERS = ("estimate", "se", "z", "p", "lower", "upper")


@dataclass(frozen=True, repr=False)
class Summary:
    """A report that prints as text, and shows as tables in a notebook."""

    _title: str
    _head: list[str]
    _tables: list[tuple[str, pd.DataFrame]]  # of text
    _foot: list[str]
    _warnings: list[str]

    def __repr__(self) -> str:
        blocks = ["\n".join([self._title, *self._head])]
        blocks += [f"{title}\n{_aligned(table)}" for title, table in self._tables]
        blocks.append("\n".join(self._foot))
        blocks.append(
            "\n".join(fill(f"Warning: {w}", 96, subsequent_indent="  ") for w in self._warnings)
        )
        return "\n\n".join(block for block in blocks if block)

    def _repr_html_(self) -> str:
        def lines(texts: list[str]) -> str:
            return f"<p>{'<br>'.join(map(escape, texts))}</p>" if texts else ""

        parts = [f"<p><strong>{escape(self._title)}</strong></p>", lines(self._head)]
        for title, table in self._tables:
            parts += [f"<p><strong>{escape(title)}</strong></p>", table.to_html(border=0)]
        parts += [lines(self._foot), *(lines([f"Warning: {text}"]) for text in self._warnings)]
        # The classes keep MathJax from reading a name with dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _aligned(table: pd.DataFrame) -> str:
    text = table.rename(index=lambda label: f"  {label}").to_string(col_space=8)
    return "\n".join(line.rstrip() for line in text.splitlines())


def summarise(record: FitRecord, level: float, method: str) -> Summary:
    coding, table = record.labels.coding, coefficient_table(record, level, method)
    tables = []
    for name, rows in table.groupby("parameter", sort=False):
        if name == "sigma":
            rows = pd.concat([rows, _error_sd(rows, coding)])
        else:
            rows = rows.set_axis([label[len(str(name)) + 1 : -1] for label in rows.index])
        averaged = PARTNER.get(str(name)) in coding.latent
        title = f"{_TITLES[str(name)]} ({name})" + ", averaged over the panel" * averaged
        tables.append(
            (title, as_text(rows[[c for c in NUMBERS if c in rows and rows[c].notna().any()]]))
        )
    foot = [*fit_lines(record), _bootstrap_line(record, level, method)]
    foot += record.counts.lines(has_time=coding.spec.time is not None)
    return Summary(title_of(coding), model_lines(coding), tables, foot, record.notes)


def title_of(coding: Coding) -> str:
    spec = coding.spec
    name = "Linear quantile regression" if spec.kind == "HOM" else "Linear quantile mixture"
    return f"{name} ({spec.kind}), qtl = {', '.join(f'{q:g}' for q in spec.qtl)}"


def model_lines(coding: Coding) -> list[str]:
    spec = coding.spec
    lines = [f"Formula: {text}" for text in spec.formula]
    for word, formulas, count in (
        ("Components", spec.random_tc, spec.G),
        ("States", spec.random_tv, spec.m),
    ):
        if count > 1:
            lines.append(f"{word}: {count}, for {'; '.join(dict.fromkeys(filter(None, formulas)))}")
    shown = (
        "group",
        "time",
        *LATENT_FORMULAS,
        "weights",
        "cluster",
        "strata",
        "occasions",
        "period",
    )
    options = [
        f"{name}={getattr(spec, name)!r}" for name in shown if getattr(spec, name) is not None
    ]
    options += ["chain_start='entry'"] * (spec.chain_start == "entry")
    return lines + [", ".join(options)] * bool(options)


def criteria(record: FitRecord) -> dict[str, float]:
    npar, deviance = record.labels.coding.npar, -2 * record.loglik
    return {
        "aic": deviance + 2 * npar,
        "bic": deviance + npar * float(np.log(record.counts.n_units)),
    }


def n_at_best(record: FitRecord) -> int:
    return int((record.start_heights > record.start_heights.max() - SAME_HEIGHT).sum())


def fit_lines(record: FitRecord) -> list[str]:
    counts, values = record.counts, criteria(record)
    lines = [
        f"Log-likelihood {record.loglik:.3f}, {record.labels.coding.npar} parameters, "
        f"AIC {values['aic']:.3f}, BIC {values['bic']:.3f}.",
        f"{counts.n_obs:,} observations of {counts.n_units:,} units"
        + f", at up to {counts.n_occasions:,} occasions"
        * (record.labels.coding.spec.time is not None)
        + ".",
        ("Converged" if record.converged else "Did not converge")
        + (
            f"; {n_at_best(record)} of {len(record.start_heights)} starts reached this maximum."
            if len(record.start_heights) > 1
            else " from a single start."
        ),
    ]
    if record.log_prior is not None:
        lines.insert(0, f"Maximum a posteriori estimates; log prior {record.log_prior:.3f}.")
    return lines


def _bootstrap_line(record: FitRecord, level: float, method: str) -> str:
    if not record.has_draws:
        return "No standard errors: call bootstrap() to add them."
    done = record.replicates
    return (
        f"Bootstrap: {len(done.numbers)} replicates, {len(done.failures)} failed; "
        f"{100 * level:g}% {method} intervals."
    )


def _error_sd(sigma: pd.DataFrame, coding: Coding) -> pd.DataFrame:
    scaled = sigma[[name for name in NUMBERS if name in sigma]]
    rows = scaled.mul(np.sqrt(ald.variance(1.0, np.array(coding.spec.qtl))), axis=0)
    return rows.set_axis([label.replace("sigma", "error sd", 1) for label in sigma.index])


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Format a table of numbers, with blanks where there is none."""
    return pd.DataFrame(
        {name: [format_number(value, str(name)) for value in table[name]] for name in table},
        index=table.index,
    )


def format_number(value: float, column: str = "", digits: int = 4) -> str:
    if np.isnan(value):
        return ""
    if column == "p":
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    if column == "z":
        return f"{value:.2f}"
    if abs(value) < 2e-12 or min(10 ** (1 - digits), 1e-3) <= abs(value) < 1e7:
        return f"{value:z.{digits}f}"
    return f"{value:.2e}"
