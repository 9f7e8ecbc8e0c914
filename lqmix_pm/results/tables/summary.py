"""A fit's summary, as text for terminals and as HTML for notebooks."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from textwrap import fill

import numpy as np
import pandas as pd

from lqmix_pm.data.coding import Coding
from lqmix_pm.data.formula.unit_summaries import FIRST, MEAN
from lqmix_pm.data.specification import LATENT_FORMULAS
from lqmix_pm.model.laws.flexible.blocks import STRETCH
from lqmix_pm.model.layout import Layout
from lqmix_pm.results.checks.residuals import wants_flexible
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.results.inference.intervals import Quantities
from lqmix_pm.results.inference.smooths import smooth_table
from lqmix_pm.results.inference.student import Student
from lqmix_pm.results.inference.uncertainty import coefficient_table, with_evidence
from lqmix_pm.results.inference.wald import wald
from lqmix_pm.results.latent.cluster_effects import variance_shares
from lqmix_pm.results.record import FitRecord

NUMBERS = ("estimate", "se", "z", "p", "lower", "upper", "p_positive", "r_hat", "ess")
_MANY_DF = 30
_AVERAGES = "Random terms, averaged over the classes (average)"
_SMOOTHS = "Smooths: effective degrees of freedom, and the test that each is flat"
_SHARES = "Shares of the variance (variance_shares)"
_SUMMARIES = {
    MEAN: "Effects of what varies are within units: the model also holds each unit's means.",
    FIRST: "The model also holds each unit's first response, for its history before the panel.",
}
_NO_TESTS = (
    "Those show only how the MAP varies between samples, and are no tests. For the prior's "
    "uncertainty, call sample()."
)
_BENEATH = (
    "The response counts as rounded, so effects are on the scale beneath. rounded=False declines."
)
_RISK = (
    "Errors: ALD. Unless that is their true law, tail effects are biased and intervals too short."
)
_POINTER = 'The spread depends on a covariate, which biases tail effects: try errors="flexible".'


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
    coding, tables = record.layout.coding, parameter_tables(record.estimate, level, method)
    foot = [*fit_lines(record), _bootstrap_line(record, level, method)]
    foot += [*_few_cluster_lines(record.estimate), *_outcome_lines(record)]
    foot += _within_lines(record.estimate)
    foot += [_NO_TESTS] * (record.log_prior is not None and record.estimate.has_draws)
    if record.ignoring is not None:
        tables.append((_ignoring_title(record), as_text(_beside_ignoring(record))))
    foot += record.counts.lines(has_time=coding.spec.time is not None)
    foot += [_POINTER] * wants_flexible(record)
    head = model_lines(coding) + record.layout.law.description()
    return Summary(title_of(coding), head, tables, foot, record.notes)


def parameter_tables(
    result: Estimate, level: float, method: str | None
) -> list[tuple[str, pd.DataFrame]]:
    groups = main_rows(result, level, method).groupby("parameter", sort=False)
    tables = [_variable_table(result.layout, str(name), rows) for name, rows in groups]
    if result.coding.smooths:
        tables.insert(tables[0][0].endswith("(beta)"), (_SMOOTHS, as_text(smooth_table(result))))
    return tables + _share_tables(result, level)


def _share_tables(result: Estimate, level: float) -> list[tuple[str, pd.DataFrame]]:
    if not result.coding.spec.random_cluster or result.panel is None:
        return []
    return [(_SHARES, as_text(variance_shares(result, level).rename_axis(None)))]


def _within_lines(result: Estimate, prefix: str = "") -> list[str]:
    """Return Mundlak's test of the units' means."""
    is_added = any(column.label.startswith(MEAN) for column in result.coding.summaries)
    if not (is_added and result.has_draws and result.has_tests):
        return []
    try:
        found = _test_text(*wald(result, MEAN)[1:])
    except ValueError:
        found = "it needs more replicates or clusters than there are means"
    return [f"{prefix}Test that the units' means were not needed: {found}."]


def _test_text(statistic: float, df: int, p: float) -> str:
    return f"{statistic:.2f} on {df} df, p {'< 0.001' if p < 0.001 else f'= {p:.3f}'}"


def main_rows(result: Estimate, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
    """Return the major parameters, with the averages of random terms after the coefficients."""
    table = major(coefficient_table(result, level, method), result)
    averages = result.averages
    if not averages.is_random.any():
        return table
    estimate, draws = result.of_values(lambda values: averages.of(values)[..., averages.is_random])
    names = pd.Index(averages.labels)[averages.is_random]
    rows = Quantities.of(result, estimate, draws).table("average[" + names + "]", level, method)
    rows = rows if draws is None else with_evidence(result, rows, draws)
    keys = averages.index[averages.is_random].to_frame().set_axis(rows.index)
    is_coefficient = table["parameter"].isin(["beta", "zeta", "alpha"])
    rows = rows.join(keys).assign(parameter="average")
    return pd.concat([table[is_coefficient], rows, table[~is_coefficient]])


def _ignoring_title(record: FitRecord) -> str:
    titles = " and ".join(outcome.title for outcome in record.layout.law.outcomes)
    return f"Average effects, with and without the model of {titles}"


def _beside_ignoring(record: FitRecord) -> pd.DataFrame:
    assert record.ignoring is not None
    averages = record.estimate.averages
    columns = {"with": averages.of(record.values), "without": record.ignoring.averages}
    return pd.DataFrame(columns, averages.labels)[record.estimate.shown]


def _outcome_lines(record: FitRecord, prefix: str = "") -> list[str]:
    if record.ignoring is None or not record.ignoring.df:
        return []
    hypothesis = record.layout.law.outcomes[0].hypothesis
    return [f"{prefix}Test that {hypothesis}: {_test_text(*record.ignoring[1:])}."]


def _variable_table(layout: Layout, name: str, rows: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    rows = rows[[column for column in NUMBERS if column in rows and rows[column].notna().any()]]
    if name == "average":
        return _AVERAGES, as_text(
            rows.set_axis([label[len(name) + 1 : -1] for label in rows.index])
        )
    block = layout.variables[name]
    if multiples := layout.law.multiples(block, np.array(layout.coding.spec.qtl)):
        more = [
            rows.filter(NUMBERS[:6])
            .mul(factor, axis=0)
            .set_axis([label + own[len(name) :] for own in rows.index])
            for label, factor in multiples.items()
        ]
        rows = pd.concat([rows, *more])
    elif layout.dims[name]:
        rows = rows.set_axis([label[len(name) + 1 : -1] for label in rows.index])
    averaged = layout.partner(name) in layout.coding.latent
    return f"{block.title} ({name})" + ", averaged over the panel" * averaged, as_text(rows)


def level_tables(results: Mapping[float, Estimate], spread: str) -> list[tuple[str, pd.DataFrame]]:
    """Put several quantiles' estimates side by side, and under the title `spread` their `se`."""
    table = pd.concat({q: main_rows(each) for q, each in results.items()}, names=["qtl"])
    table, tables = table.reset_index("qtl"), []
    for column, title in (("estimate", "Estimates"), ("se", spread)):
        if column in table:
            wide = table.pivot(columns="qtl", values=column).loc[table.index.unique()]
            tables.append((title, as_text(wide.rename(columns="qtl={:g}".format))))
    first = next(iter(results.values()))
    if first.coding.smooths:
        tests = {q: smooth_table(each) for q, each in results.items()}
        table = as_text(next(iter(tests.values()))[["edf"]])
        p = {f"p at qtl={q:g}": as_text(each)["p"] for q, each in tests.items() if "p" in each}
        tables.append((_SMOOTHS, table.assign(**p)))
    return tables + _share_tables(first, 0.95)


def summarise_levels(records: Mapping[float, FitRecord]) -> Summary:
    tables = level_tables({q: record.estimate for q, record in records.items()}, "Standard errors")
    first = next(iter(records.values()))
    law = first.layout.law
    if first.ignoring is not None:
        beside = {
            f"{q:g} {name}": column
            for q, record in records.items()
            for name, column in _beside_ignoring(record).items()
        }
        tables.append((_ignoring_title(first), as_text(pd.DataFrame(beside))))
    heights = pd.DataFrame({f"qtl={q:g}": [r.loglik, r.aic, r.bic] for q, r in records.items()})
    tables.append(("Criteria", as_text(heights.set_axis(["log-likelihood", "AIC", "BIC"]))))
    coding, counts = first.layout.coding, first.counts
    foot = [f"{counts.n_obs:,} observations of {counts.n_units:,} units."]
    foot += _few_cluster_lines(first.estimate)
    foot += counts.lines(coding.spec.time is not None)
    for q, record in list(records.items())[: 1 if law.serves_all_quantiles else None]:
        foot += _outcome_lines(record, "" if law.serves_all_quantiles else f"At qtl={q:g}: ")
    for q, record in records.items():
        foot += _within_lines(record.estimate, f"At qtl={q:g}: ")
    if coding.spec.kind != "HOM" and not law.serves_all_quantiles:
        foot.append("Component and state labels do not correspond across quantiles.")
    foot += [_POINTER] * any(map(wants_flexible, records.values()))
    title = f"Fits at {len(records)} quantiles ({coding.spec.kind})"
    head = model_lines(coding) + law.description()
    return Summary(title, head, tables, foot, level_notes(records))


def level_notes(records: Mapping[float, FitRecord]) -> list[str]:
    """Return each warning once, with the quantiles that raised it."""
    levels: dict[str, list[str]] = {}
    for level, record in records.items():
        for note in record.notes:
            levels.setdefault(note, []).append(f"{level:g}")
    return [f"At qtl={', '.join(each)}: {note}" for note, each in levels.items()]


def major(table: pd.DataFrame, result: Estimate) -> pd.DataFrame:
    """Return the rows of a coefficient table that a reader of a report wants."""
    kinds, averages = table["parameter"], result.averages
    hidden = [averages.columns[k].label for k in np.flatnonzero(~result.shown)]
    is_hidden = table["term"].isin(hidden) & kinds.isin(["beta", STRETCH.name])
    return table[~is_hidden & np.array([not result.layout.variables[n].minor for n in kinds])]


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
    if coding.effects and spec.G > 1:
        names = ", ".join(map(coding.name_of, coding.effects))
        lines.insert(len(spec.formula) + 1, f"Normal remainder for {names}")
    elif coding.effects:
        lines.insert(
            len(spec.formula),
            f"Normal effects for {'; '.join(dict.fromkeys(filter(None, spec.random_tc)))}",
        )
    if spec.random_cluster:
        lines.append(f"Normal effects of each {spec.cluster} for {spec.random_cluster}")
    shown = (
        "group",
        "time",
        *LATENT_FORMULAS,
        "weights",
        "cluster",
        "strata",
        "occasions",
        "period",
        "dropout",
        "dropped",
        "followed_until",
        "ended",
    )
    options = [
        f"{name}={getattr(spec, name)!r}" for name in shown if getattr(spec, name) is not None
    ]
    options += ["chain_start='entry'"] * (spec.chain_start == "entry")
    options += [f"sigma={text!r}" for text in dict.fromkeys(spec.spread) if text is not None]
    for name in ("censored", "rounded"):
        if any(each := getattr(spec, name)):
            options.append(f"{name}={each[0] if len(each) == 1 else list(each)}")
    lines += [", ".join(options)] * bool(options)
    lines += [f"Time is in {coding.time_unit}."] * bool(coding.has_rates or coding.follow_up)
    kinds = {column.label.partition("(")[0] for column in coding.summaries}
    lines += [text for kind, text in _SUMMARIES.items() if kind in kinds]
    lines += [_RISK] * (spec.errors == "ald" and spec.kind != "HOM")
    return lines + [_BENEATH] * any(spec.rounded)


def fit_lines(record: FitRecord) -> list[str]:
    counts = record.counts
    lines = [
        f"Log-likelihood {record.loglik:.3f}, {round(record.layout.npar, 1):g} parameters, "
        f"AIC {record.aic:.3f}, BIC {record.bic:.3f}.",
        f"{counts.n_obs:,} observations of {counts.n_units:,} units"
        + f", at up to {counts.n_occasions:,} occasions"
        * (record.layout.coding.spec.time is not None)
        + ".",
        ("Converged" if record.converged else "Did not converge")
        + (
            f"; {record.n_at_best} of {len(record.start_heights)} starts reached this maximum."
            if len(record.start_heights) > 1
            else " from a single start."
        ),
    ]
    if record.log_prior is not None:
        lines.insert(0, f"Maximum a posteriori estimates; log prior {record.log_prior:.3f}.")
    return lines


def _bootstrap_line(record: FitRecord, level: float, method: str) -> str:
    if not record.estimate.has_draws:
        return "No standard errors: call bootstrap() to add them."
    done = record.replicates
    size = f" of {100 * done.share:.2g}% of the data each" if done.share < 1 else ""
    return (
        f"Bootstrap: {len(done.numbers)} replicates{size}, {len(done.failures)} failed; "
        f"{100 * level:g}% {method} intervals."
    )


def _few_cluster_lines(result: Estimate) -> list[str]:
    """Say why an interval is clearly wider than two standard errors each way."""
    if not result.has_draws:
        return []
    df = np.r_[
        Student.of(result, result.term_draws[:, result.shown]).df, Student.overall(result).df
    ]
    if df.min() >= _MANY_DF:
        return []
    span = " to ".join(dict.fromkeys(f"{round(each, 1):g}" for each in (df.min(), df.max())))
    what = "clusters" if result.coding.spec.cluster else "units"
    return [f"Intervals and p allow for few {what} behind a term: t on {span} degrees of freedom."]


def table_summary(title: str, table: pd.DataFrame) -> Summary:
    """Return a reader's table as a summary, with its other columns as the rows' labels."""
    ours = ("before", "after", "estimate", "se", "lower", "upper", "ignoring")
    # Where the user's column has one of our names, ours has gained an underscore.
    numbers = [n for n in table if str(n).rstrip("_") in ours and f"{n}_" not in table]
    keys = table.drop(columns=numbers).reset_index(drop=table.index.names == [None])
    labels = [
        ", ".join(f"{key:g}" if isinstance(key, float) else str(key) for key in row)
        for row in keys.to_numpy(object)
    ]
    title += f", by {', '.join(map(str, keys))}" * bool(len(keys.columns))
    return Summary("", [], [(title, as_text(table[numbers].set_axis(labels)))], [], [])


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
    if column in ("p_positive", "r_hat", "ess"):
        return f"{value:.{0 if column == 'ess' else 3}f}"
    if column == "df":
        return f"{value:.0f}"
    if column in ("z", "edf", "statistic"):
        return f"{value:.2f}"
    if abs(value) < 2e-12 or min(10 ** (1 - digits), 1e-3) <= abs(value) < 1e7:
        return f"{value:z.{digits}f}"
    return f"{value:.2e}"
