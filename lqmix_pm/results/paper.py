"""Tables for papers: fits side by side. Names from the data stay text in every format."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterable, Mapping
from html import escape
from pathlib import Path

import pandas as pd

from ..data.specification import check_count
from ..model.blocks import COEFFICIENTS, LOGITS, PROBABILITIES
from .atomic import replacing
from .fit import Fit
from .quantiles import QuantileFits
from .readers import estimate_of
from .summary import format_number, major

_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}", **{character: "\\" + character for character in "&%$#_{}"},
}  # fmt: skip
FORMATS = {".csv": "to_csv", ".md": "to_markdown", ".tex": "to_latex", ".html": "to_html"}


class PaperTable:
    """Estimates with their standard errors, for one fit or several side by side.

    Parameters
    ----------
    fits : Fit, QuantileFits, list of Fit or dict
        A dict's keys become the column titles.
    digits : int
        The number of decimals. CSV keeps them all.

    Examples
    --------
    >>> fit = lq.lqr("lwage ~ educ", lq.datasets.wages(), se=False)
    >>> print(lq.PaperTable({"Median": fit}).to_markdown().splitlines()[0])
    |  | Median |
    """

    def __init__(
        self, fits: Fit | QuantileFits | Iterable[Fit] | Mapping[str, Fit], digits: int = 3
    ) -> None:
        if isinstance(fits, QuantileFits):
            fits = {f"qtl={level:g}": fit for level, fit in fits.items()}
        elif not isinstance(fits, Mapping):
            listed = fits if isinstance(fits, Iterable) else [fits]
            fits = {f"({place})": fit for place, fit in enumerate(listed, 1)}
        if not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
            raise TypeError(
                "fits must be a Fit, or a list or dict of them. For a search, pass its best."
            )
        self._digits = check_count("digits", digits, 0)
        self._fits = {str(title): fit for title, fit in fits.items()}
        self._tables = [
            major(fit.coef_table(), estimate_of(fit).layout) for fit in self._fits.values()
        ]
        kinds = pd.concat([table["parameter"] for table in self._tables])
        order = [*(block.name for block in COEFFICIENTS + PROBABILITIES + LOGITS), *kinds]
        self._names = list(dict.fromkeys(kinds.map(order.index).sort_values(kind="stable").index))

    def __repr__(self) -> str:
        head, body, foot = self._cells()
        names, cells = zip(*((name, cells) for name, *cells in [*body, *foot]), strict=True)
        return pd.DataFrame(list(cells), list(names), head[1:]).to_string()

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_markdown(self) -> str:
        """Return the table in Markdown."""
        head, body, foot = self._cells(
            lambda text: re.sub(r"([\\`*_\[\]|$~])", r"\\\1", escape(text, quote=False))
        )
        rows = [head, [":---", *["---:"] * len(self._fits)], *body, *foot]
        return "".join(f"| {' | '.join(row)} |\n" for row in rows)

    def to_latex(self) -> str:
        """Return a ``tabular``, which needs the LaTeX package booktabs."""
        head, body, foot = self._cells(lambda text: "".join(_LATEX.get(c, c) for c in text))
        blocks = [
            "".join(" & ".join(row) + " \\\\\n" for row in rows) for rows in ([head], body, foot)
        ]
        inner = re.sub(r"(?<=& )-(?=\d)", "$-$", "\\midrule\n".join(blocks))
        opening = "\\begin{tabular}{l" + "r" * len(self._fits) + "}\n\\toprule\n"
        return opening + inner + "\\bottomrule\n\\end{tabular}\n"

    def to_html(self) -> str:
        """Return an HTML ``table``."""
        head, body, foot = self._cells(escape)
        top = "".join(f"<th>{cell}</th>" for cell in head)
        rows = "".join(
            f"<tr><th>{name}</th>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>\n"
            for name, *cells in [*body, *foot]
        )
        inner = f"<thead><tr>{top}</tr></thead>\n<tbody>\n{rows}</tbody>\n"
        return f'<table class="tex2jax_ignore mathjax_ignore">\n{inner}</table>\n'

    def to_csv(self) -> str:
        """Return CSV with two columns of numbers for each fit: the estimate and its `se`."""
        columns: dict[str, pd.Series] = {}
        for (title, fit), table in zip(self._fits.items(), self._tables, strict=True):
            columns[title] = pd.concat(
                [table["estimate"].reindex(self._names), pd.Series(_footer(fit))]
            )
            if "se" in table:
                columns[f"{title} se"] = table["se"]
        return to_csv(pd.concat(columns, axis=1, sort=False).reset_index(names="parameter"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the format that the extension names: ``.csv``, ``.md``, ``.tex`` or ``.html``."""
        text = getattr(self, writer_for(path))()
        if Path(path).suffix.lower() == ".html":
            style = "th, td { padding: 0 0.6em; text-align: right } tbody th { text-align: left }"
            text = f'<!doctype html>\n<meta charset="utf-8">\n<style>{style}</style>\n{text}'
        with replacing(path) as temporary:
            temporary.write_text(text, encoding="utf-8")

    def _cells(
        self, as_text: Callable[[str], str] = str
    ) -> tuple[list[str], list[list[str]], list[list[str]]]:
        """Return the header, body and footer, with `as_text` applied to every name."""

        def name(text: str) -> str:
            return as_text(" ".join(text.split()))

        body = []
        for label in self._names:
            for column, lead, pattern in (("estimate", name(label), "{}"), ("se", "", "({})")):
                cells = [
                    pattern.format(format_number(table.at[label, column], digits=self._digits))
                    if label in table.index and column in table else ""
                    for table in self._tables
                ]  # fmt: skip
                body += [[lead, *cells]] * any(cells)
        footers = [_footer(fit) for fit in self._fits.values()]
        foot = [
            [key, *(f"{f[key]:.1f}" if isinstance(f[key], float) else str(f[key]) for f in footers)]
            for key in footers[0]
        ]
        return ["", *map(name, self._fits)], body, foot


def writer_for(path: str | os.PathLike[str]) -> str:
    if Path(path).suffix.lower() not in FORMATS:
        raise ValueError(
            f"Cannot write a table to {path}. End its name in one of {', '.join(FORMATS)}."
        )
    return FORMATS[Path(path).suffix.lower()]


def _footer(fit: Fit) -> dict[str, float]:
    return {
        "Log-likelihood": fit.loglik,
        "AIC": fit.aic,
        "BIC": fit.bic,
        "Units": fit.n_units,
        "Observations": fit.n_obs,
    }


def to_csv(table: pd.DataFrame) -> str:
    """Return CSV in which a spreadsheet takes no text for a formula."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
        return "" if pd.isna(value) else value

    buffer = io.StringIO()
    rows = [table.columns, *table.itertuples(index=False)]
    csv.writer(buffer, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return buffer.getvalue()
