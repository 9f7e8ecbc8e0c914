"""`Search`: fits over a range of G and m, and the choice among them."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.specification import EFFECTS
from lqmix_pm.model.likelihood import entropy

from .fit import Fit, record_of
from .prediction.validation import mean_and_error
from .record import FitRecord
from .saving import storage
from .tables.summary import Summary, format_number

Key = tuple[int | str, ...]  # of `Search.fits`
_LABELS = ["asked", "effects", "G", "m"]  # the columns that say which model a row is


class Cell(NamedTuple):
    """One model of a search, as it was asked for. Normal effects have G = 1."""

    effects: str
    G: int
    m: int

    def order(self) -> tuple[int, int, int]:
        return EFFECTS.index(self.effects), self.G, self.m


class Search:
    """The result of `search_lqmix`.

    Attributes
    ----------
    best : Fit
        The chosen fit, and the only one with a bootstrap.
    fits : dict
        Every fit, by ``(G, m)``, or with normal effects by ``("normal", m)``. Where mixtures
        are tried beside discrete components, the latter are ``("discrete", G, m)``.
    table : pandas.DataFrame
        A row for each cell: `G`, `m`, `loglik`, `npar`, `aic`, `bic`, `icl`, `entropy`,
        `smallest_class` (the least share of any component or state), `converged`, `n_at_best`,
        `chosen`, and the `error` of a cell that failed. Cross-validation adds `cv`, its `cv_se`,
        and `cv_gap_se`, the standard error of its gap to the chosen cell's. Unless only
        discrete components are tried, `effects` is each cell's kind as fitted: a mixture is
        "normal" at G = 1, and "discrete" where BIC dropped its remainder. `G` is missing for
        ``effects="normal"``, and `asked` tells mixtures from discrete components if both are tried.
    method : str
        The criterion that chose.
    """

    def __init__(self, fits: Sequence[Fit], table: pd.DataFrame, method: str) -> None:
        """Take a fit for each row of `table` that has no error."""
        self.fits = dict(zip(keys_of(table[table["error"] == ""]), fits, strict=True))
        self.table, self.method, self.best = table, method, self.fits[chosen_key(table)]

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def warnings(self) -> list[str]:
        """Warnings on failed cells and on a choice at the edge of the range."""
        failed = self.table[self.table["error"] != ""]
        notes = [
            f"{key_name(cell)} failed and is left out: {error}"
            for cell, error in zip(keys_of(failed), failed["error"], strict=True)
        ]
        for name, value in (("G", self.best.G), ("m", self.best.m)):
            tried = self.table.loc[self.table["error"] == "", name]
            is_tried = name == "m" or record_of(self.best).layout.coding.spec.effects != "normal"
            if (
                is_tried
                and tried.nunique() > 1
                and (value == tried.max() or 1 < value == tried.min())
            ):
                side = "larger" if value == tried.max() else "smaller"
                notes.append(
                    f"The chosen {name}={value} lies on the edge of the range, so a {side} one may "
                    f"be better still. Widen the range of {name}."
                )
        return notes

    def stability(self) -> pd.DataFrame:
        """Return `Fit.average` for every cell, with the columns `G` and `m` as in `table`.

        Only a fit with a bootstrap has `se`, `lower` and `upper`.
        """
        table, parts = self.table[self.table["error"] == ""], []
        for cell, (_, keys) in zip(keys_of(table), table.filter(_LABELS).iterrows(), strict=True):
            own = self.fits[cell].average()
            parts.append(own.assign(**keys)[[*keys.index, *own]])
        return pd.concat(parts).astype(table.dtypes[["G", "m"]].to_dict())

    def summary(self) -> Summary:
        """Return the table of cells, and the choice."""
        table = self.table[self.table["error"] == ""]
        shown = table.drop(columns=["asked", "G", "m", "error"], errors="ignore").astype(object)
        for name in ("loglik", "aic", "bic", "icl", "entropy", "smallest_class"):
            shown[name] = [format_number(value, digits=3) for value in table[name]]
        for name in table.filter(like="cv"):
            shown[name] = list(map(format_number, table[name]))
        shown["npar"] = [f"{round(value, 1):g}" for value in table["npar"]]
        shown["chosen"] = np.where(table["chosen"], "*", "")
        shown.index = pd.Index(list(map(key_name, keys_of(table))))
        units = (
            "normal effects" if _kind(record_of(self.best)) == "normal" else f"G = {self.best.G}"
        )
        title = f"Search by {self.method}: {units} and m = {self.best.m}"
        effects = {key_name(c): self.fits[c].average()["estimate"] for c in keys_of(table)}
        moving = pd.DataFrame(effects).rename(index=str).T
        moving.columns = [", ".join(np.atleast_1d(key)) for key in moving.columns]
        tables = [("Cells", shown), ("Average effects in each cell", moving.map(format_number))]
        return Summary(title, [], tables, [], self.warnings)

    def save(self, path: str | PathLike[str], *, rows: bool = True) -> None:
        """Write all fits to one NetCDF file, as in `Fit.save`."""
        records = [record_of(fit) for fit in self.fits.values()]
        details = {"method": self.method, "table": self.table}
        storage.write(path, "search", records, rows, record_of(self.best).arviz_groups(), details)


def cell_table(
    fits: Mapping[Cell, FitRecord],
    errors: Mapping[Cell, str],
    method: str,
    losses: Mapping[Cell, Floats],
) -> pd.DataFrame:
    rows: list[dict[str, object]] = []
    cells = sorted([*fits, *errors], key=Cell.order)
    for cell in cells:
        kind = _kind(fits[cell]) if cell in fits else cell.effects
        labels = dict(zip(_LABELS, (cell.effects, kind, cell.G, cell.m), strict=True))
        row = _describe(fits[cell]) if cell in fits else {"converged": False}
        rows.append({**labels, **row, "chosen": False, "error": errors.get(cell, "")})
    is_whole = all(isinstance(record.layout.npar, int) for record in fits.values())
    table = pd.DataFrame(rows).astype(
        {"npar": "Int64" if is_whole else float, "n_at_best": "Int64"}
    )
    if "normal" in (asked := set(table["asked"])):
        table["G"] = table["G"].mask(table["asked"] == "normal").astype("Int64")
    if not asked >= {"mixture", "discrete"}:
        del table["asked"]
    if asked == {"discrete"}:
        del table["effects"]
    if losses:
        _add_losses(table, cells, next(iter(fits.values())).estimate.rows("be compared"), losses)
    score = -table["loglik"] if method == "lk" else table[method]
    # Of cells that tie, the smallest.
    table.loc[table["npar"][score <= score.min() + (0 if losses else 1e-6)].idxmin(), "chosen"] = (
        True
    )
    return table


def _add_losses(
    table: pd.DataFrame, cells: Sequence[Cell], panel: Panel, losses: Mapping[Cell, Floats]
) -> None:
    best = min(losses.values(), key=lambda each: mean_and_error(panel, each)[0])
    found = {
        cell: (*mean_and_error(panel, each), mean_and_error(panel, each - best)[1])
        for cell, each in losses.items()
    }
    columns = np.transpose([found.get(cell, [np.nan] * 3) for cell in cells])
    for name, values in zip(("cv", "cv_se", "cv_gap_se"), columns, strict=True):
        table.insert(list(table).index("entropy"), name, values)


def chosen_key(table: pd.DataFrame) -> Key:
    return keys_of(table[table["chosen"]])[0]


def keys_of(table: pd.DataFrame) -> list[Key]:
    asked = table["asked"] if "asked" in table else [None] * len(table)
    return [
        ("discrete",) * (kind == "discrete") + ("normal" if pd.isna(G) else int(G), int(m))
        for kind, G, m in zip(asked, table["G"], table["m"], strict=True)
    ]


def key_name(key: Key) -> str:
    *kind, G, m = key
    return " ".join([*map(str, kind), "normal effects," if G == "normal" else f"G={G},", f"m={m}"])


def _kind(record: FitRecord) -> str:
    spec = record.layout.coding.spec
    return "normal" if spec.effects == "mixture" and spec.G == 1 else spec.effects


def _describe(record: FitRecord) -> dict[str, float]:
    panel, smoothed = record.estimate.rows("be compared"), record.estimate.class_weights()
    weight, unsure = panel.sampling.weight, entropy(*record.estimate.world("be compared"))
    components = np.average(smoothed[:, :, panel.chains.first[:-1]].sum(axis=1), 1, weight)
    states = np.average(smoothed.sum(axis=0), 1, weight[panel.unit])
    return {
        "loglik": record.loglik,
        "npar": record.layout.npar,
        "aic": record.aic,
        "bic": record.bic,
        "icl": record.bic + 2 * unsure,
        "entropy": unsure,
        "smallest_class": min(components.min(), states.min()),
        "converged": record.converged,
        "n_at_best": record.n_at_best,
    }
