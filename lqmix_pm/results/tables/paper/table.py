"""`PaperTable`: which rows and columns a table has."""

import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.specification import check_choice, check_count, check_quantile
from lqmix_pm.results.fit import Fit
from lqmix_pm.results.levels import Levels
from lqmix_pm.results.readers import Readers, estimate_of
from lqmix_pm.results.saving.atomic import replacing
from lqmix_pm.results.tables.summary import format_number, main_rows

from . import formats
from .formats import Cells, csv_bytes, to_csv, writer_for
from .rows import all_rows, kept_rows, row_names

Result = Readers | Levels[Any]

_STARS = (0.05, 0.01, 0.001)
_UNDER = {"se": ["se"], "interval": ["lower", "upper"], None: []}


class _Column(NamedTuple):
    model: str  # the title that spans it, if there are several results and some have levels
    title: str
    rows: pd.DataFrame
    footer: dict[str, float]


class PaperTable:
    """Estimates with their standard errors or intervals, for one result or several side by side.

    Parameters
    ----------
    fits : Fit, QuantileFits or Posterior; or a list or dict of them
        A dict's keys become the titles, and span a result's quantiles.
    digits : int
        The number of decimals. CSV keeps them all.
    keep : list of str, optional
        The rows to show, in order: terms, where a random one stands for its average; row labels
        such as ``"pi[1]"``; or whole variables such as ``"zeta_sd"``. By default, all in a summary.
    labels : dict, optional
        What to call each term or row label. The label of a factor or a spline goes before each of
        its columns.
    stars : bool or list of float
        Mark p-values below 0.05, 0.01 and 0.001, or below these. A posterior or a MAP gets none.
    show : {"se", "interval", None}
        What stands under each estimate.
    level : float
        The intervals' level.

    Examples
    --------
    >>> fit = lq.lqr("lwage ~ educ", lq.datasets.wages(), se=False)
    >>> table = lq.PaperTable({"Median": fit}, keep=["educ"], labels={"educ": "Schooling"})
    >>> print(table.to_markdown().splitlines()[2])
    | Schooling | 0.079 |
    """

    def __init__(
        self,
        fits: Result | Iterable[Result] | Mapping[str, Result],
        digits: int = 3,
        *,
        keep: str | Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        stars: bool | Sequence[float] = False,
        show: str | None = "se",
        level: float = 0.95,
    ) -> None:
        check_choice("show", show, list(_UNDER))
        self._digits, self._show, self._level = check_count("digits", digits, 0), show, level
        cuts = _STARS * stars if isinstance(stars, bool) else np.ravel(stars).tolist()
        self._stars = sorted((check_quantile(cut, "stars") for cut in cuts), reverse=True)
        self._columns = _columns(fits, level)
        known = pd.concat([column.rows for column in self._columns])
        self._rows = all_rows(known) if keep is None else kept_rows(known, keep)
        self._labels = row_names(self._rows, known, labels or {})

    def __repr__(self) -> str:
        return formats.as_plain(self._cells())

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_markdown(self) -> str:
        """Return the table in Markdown."""
        return formats.as_markdown(self._cells())

    def to_latex(self) -> str:
        """Return a ``tabular``, which needs the LaTeX package booktabs."""
        return formats.as_latex(self._cells())

    def to_html(self) -> str:
        """Return an HTML ``table``."""
        return formats.as_html(self._cells())

    def to_docx(self) -> bytes:
        """Return a Word document. It needs the extra ``word``."""
        return formats.as_docx(self._cells())

    def to_csv(self) -> str:
        """Return CSV with columns of numbers for each result: the estimate and what `show` asks."""
        columns: dict[str, pd.Series] = {}
        for title, column in zip(self._cells().flat_head[1:], self._columns, strict=True):
            rows = self._own(column)
            columns[title] = pd.concat([rows["estimate"], pd.Series(column.footer)])
            columns |= {
                f"{title} {name}": rows[name] for name in _UNDER[self._show] if name in rows
            }
        table = pd.concat(columns, axis=1, sort=False).rename(index=self._labels)
        return to_csv(table.reset_index(names="parameter"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the format that the extension names: .csv, .md, .tex, .html or .docx."""
        content = getattr(self, writer_for(path))()
        if Path(path).suffix.lower() == ".html":
            style = "th, td { padding: 0 0.6em; text-align: right } tbody th { text-align: left }"
            content = f'<!doctype html>\n<meta charset="utf-8">\n<style>{style}</style>\n{content}'
        elif Path(path).suffix.lower() == ".csv":
            content = csv_bytes(content)
        with replacing(path) as temporary:
            temporary.write_bytes(content if isinstance(content, bytes) else content.encode())

    def _own(self, column: _Column) -> pd.DataFrame:
        """Return a column's numbers for each row of the table, with NaN where it has none."""
        found = [
            next((k for k in keys if k in column.rows.index), "") for keys in self._rows.values()
        ]
        return column.rows.reindex(found).set_axis(list(self._rows))

    def _cells(self) -> Cells:
        def number(value: float) -> str:
            if 0 < abs(round(value, self._digits)) < 1:  # fixed decimals, unless they show nothing
                return f"{value:.{self._digits}f}"
            return format_number(value, digits=self._digits)

        tables, body = list(map(self._own, self._columns)), []
        for name in self._rows:
            rows = [table.loc[name] for table in tables]
            stars = ["*" * sum(row.get("p", 1) < cut for cut in self._stars) for row in rows]
            estimates = [
                number(row["estimate"]) + each for row, each in zip(rows, stars, strict=True)
            ]
            under = [
                ", ".join(map(number, row.filter(_UNDER[self._show]).dropna())) for row in rows
            ]
            body.append([self._labels[name], *estimates])
            body += [["", *(text and f"({text})" for text in under)]] * any(under)
        footers = [column.footer for column in self._columns]
        foot = [
            [
                key,
                *(
                    f"{f[key]:.1f}" if isinstance(f.get(key), float) else str(f.get(key, ""))
                    for f in footers
                ),
            ]
            for key in max(footers, key=len)
        ]
        spans = [(title, len(list(own))) for title, own in groupby(c.model for c in self._columns)]
        head = ["", *(column.title for column in self._columns)]
        return Cells(spans if spans[0][0] or spans[1:] else [], head, body, foot, self._note())

    def _note(self) -> str:
        notes = [f"{100 * self._level:g}% intervals in brackets."] * (self._show == "interval")
        if self._stars:
            notes += ["Standard errors in brackets."] * (self._show == "se")
            notes.append(
                ", ".join(f"{'*' * k} p < {cut:g}" for k, cut in enumerate(self._stars, 1))
            )
        return " ".join(notes)


def _columns(fits: Result | Iterable[Result] | Mapping[str, Result], level: float) -> list[_Column]:
    if isinstance(fits, Levels):
        fits = {"": fits}
    elif not isinstance(fits, Mapping):
        listed = fits if isinstance(fits, Iterable) else [fits]
        fits = {f"({place})": fit for place, fit in enumerate(listed, 1)}
    if not fits or not all(isinstance(fit, Readers | Levels) for fit in fits.values()):
        raise TypeError(
            "fits must be a Fit, QuantileFits or Posterior, or a list or dict of them. For a "
            "search, pass its best."
        )
    columns, has_spans = [], any(isinstance(fit, Levels) for fit in fits.values())
    for title, fit in fits.items():
        for each in fit.values() if isinstance(fit, Levels) else [fit]:
            levels = ", ".join(f"{q:g}" for q in estimate_of(each).coding.spec.qtl)
            titles = (str(title), f"qtl={levels}") if has_spans else ("", str(title))
            columns.append(_Column(*titles, main_rows(estimate_of(each), level), _footer(each)))
    return columns


def _footer(fit: Readers) -> dict[str, float]:
    sizes: dict[str, float] = {"Units": fit.n_units, "Observations": fit.n_obs}
    if not isinstance(fit, Fit):
        return sizes
    return {"Log-likelihood": fit.loglik, "AIC": fit.aic, "BIC": fit.bic} | sizes
