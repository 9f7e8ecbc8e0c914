"""`Search`: fits over a range of G and m, and the choice among them."""

from collections.abc import Mapping
from os import PathLike

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.specification import Specification
from lqmix_pm.model.likelihood import entropy

from .fit import Fit, record_of
from .prediction.validation import mean_and_error
from .record import FitRecord
from .saving import storage
from .tables.summary import Summary, format_number

Cell = tuple[int | str, int]  # (G, m), with "normal" in place of G for normal effects


class Search:
    """The result of `search_lqmix`.

    Attributes
    ----------
    best : Fit
        The chosen fit, and the only one with a bootstrap.
    fits : dict
        Every fit, by ``(G, m)``, or with normal effects by ``("normal", m)``.
    table : pandas.DataFrame
        A row for each cell: `G`, `m`, `loglik`, `npar`, `aic`, `bic`, `icl`, `entropy`,
        `smallest_class` (the least share of any component or state), `converged`, `n_at_best`,
        `chosen`, and the `error` of a cell that failed. Cross-validation adds `cv`, its `cv_se`,
        and `cv_gap_se`, the standard error of its gap to the chosen cell's. If normal effects are
        tried, a column `effects` says where, and `G` is missing there.
    method : str
        The criterion that chose.
    """

    def __init__(self, fits: Mapping[Cell, Fit], table: pd.DataFrame, method: str) -> None:
        self.fits, self.table, self.method = dict(fits), table, method
        self.best = self.fits[chosen_cell(table)]

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def warnings(self) -> list[str]:
        """Warnings on failed cells and on a choice at the edge of the range."""
        failed = self.table[self.table["error"] != ""]
        notes = [
            f"{cell_name(cell)} failed and is left out: {error}"
            for cell, error in zip(cells_of(failed), failed["error"], strict=True)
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
        for cell, (_, keys) in zip(
            cells_of(table), table.filter(["effects", "G", "m"]).iterrows(), strict=True
        ):
            own = self.fits[cell].average()
            parts.append(own.assign(**keys)[[*keys.index, *own]])
        return pd.concat(parts).astype(table.dtypes[["G", "m"]].to_dict())

    def summary(self) -> Summary:
        """Return the table of cells, and the choice."""
        table = self.table[self.table["error"] == ""]
        shown = table.drop(columns=["effects", "G", "m", "error"], errors="ignore").astype(object)
        for name in ("loglik", "aic", "bic", "icl", "entropy", "smallest_class"):
            shown[name] = [format_number(value, digits=3) for value in table[name]]
        for name in table.filter(like="cv"):
            shown[name] = list(map(format_number, table[name]))
        shown["npar"] = [f"{round(value, 1):g}" for value in table["npar"]]
        shown["chosen"] = np.where(table["chosen"], "*", "")
        shown.index = pd.Index(list(map(cell_name, cells_of(table))))
        G, m = chosen_cell(table)
        units = "normal effects" if G == "normal" else f"G = {G}"
        title = f"Search by {self.method}: {units} and m = {m}"
        effects = {cell_name(c): self.fits[c].average()["estimate"] for c in cells_of(table)}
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
    rows: list[dict[str, float | str]] = []
    for G, m in sorted([*fits, *errors], key=cell_order):
        row = _describe(fits[G, m]) if (G, m) in fits else {"converged": False}
        rows.append({"G": G, "m": m, **row, "chosen": False, "error": errors.get((G, m), "")})
    is_whole = all(isinstance(record.layout.npar, int) for record in fits.values())
    table = pd.DataFrame(rows).astype(
        {"npar": "Int64" if is_whole else float, "n_at_best": "Int64"}
    )
    if (is_normal := table["G"] == "normal").any():
        table["G"] = table["G"].mask(is_normal).astype("Int64")
        table.insert(0, "effects", np.where(is_normal, "normal", "discrete"))
    if losses:
        _add_losses(table, next(iter(fits.values())).estimate.rows("be compared"), losses)
    score = -table["loglik"] if method == "lk" else table[method]
    # Of cells that tie, the smallest.
    table.loc[table["npar"][score <= score.min() + (0 if losses else 1e-6)].idxmin(), "chosen"] = (
        True
    )
    return table


def _add_losses(table: pd.DataFrame, panel: Panel, losses: Mapping[Cell, Floats]) -> None:
    best = min(losses.values(), key=lambda each: mean_and_error(panel, each)[0])
    found = {
        cell: (*mean_and_error(panel, each), mean_and_error(panel, each - best)[1])
        for cell, each in losses.items()
    }
    columns = np.transpose([found.get(cell, [np.nan] * 3) for cell in cells_of(table)])
    for name, values in zip(("cv", "cv_se", "cv_gap_se"), columns, strict=True):
        table.insert(list(table).index("entropy"), name, values)


def chosen_cell(table: pd.DataFrame) -> Cell:
    return cells_of(table[table["chosen"]])[0]


def cells_of(table: pd.DataFrame) -> list[Cell]:
    pairs = zip(table["G"], table["m"], strict=True)
    return [("normal" if pd.isna(G) else int(G), int(m)) for G, m in pairs]


def cell_of(spec: Specification) -> Cell:
    return "normal" if spec.effects == "normal" else spec.G, spec.m


def cell_order(cell: Cell) -> tuple[float, int]:
    return np.inf if isinstance(cell[0], str) else cell[0], cell[1]


def cell_name(cell: Cell) -> str:
    return f"{'normal effects' if cell[0] == 'normal' else f'G={cell[0]}'}, m={cell[1]}"


def _describe(record: FitRecord) -> dict[str, float]:
    panel, smoothed = record.estimate.rows("be compared"), record.estimate.class_weights()
    weight, unsure = panel.sampling.weight, entropy(panel, record.estimate.params)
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
