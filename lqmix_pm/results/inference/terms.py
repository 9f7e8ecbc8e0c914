"""What a hypothesis may name: every parameter, and the average of each random term."""

import re
from collections.abc import Sequence
from itertools import islice, permutations

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import Column
from lqmix_pm.model.layout import Values
from lqmix_pm.results.estimate import Estimate

from .hypotheses import read_hypothesis
from .intervals import ANY, Range
from .uncertainty import Entries, range_of


class Terms:
    """A term's own name stands for its fixed effect or, if it is random, for its average."""

    def __init__(self, result: Estimate) -> None:
        self._entries, self._averages = Entries(result.layout, result.values), result.averages
        self._result, table, averages = result, self._entries.table, result.averages
        random = np.array(averages.labels, object)[averages.is_random]
        self.labels = [*table.index, *(f"average[{label}]" for label in random)]
        self._kinds = np.array([*table["parameter"], *["average"] * len(random)])

    def of(self, result: Estimate) -> tuple[Floats, Floats]:
        """Return the estimate along `labels`, and the draws: none if the result has none."""
        estimate, draws = result.of_values(self._flat)
        return estimate, np.zeros((0, len(estimate))) if draws is None else draws

    def read(self, hypothesis: str | Sequence[str]) -> tuple[Floats, Floats]:
        """Read a hypothesis as (A, b) for A @ values = b."""
        matrix, target = read_hypothesis(hypothesis, self.labels, *self._names())
        own = np.isin(self.labels, [f"beta[{label}]" for label in self._result.own_levels])
        if matrix[:, own].any():
            raise ValueError(
                "That holds a unit's own dummy, whose error a bootstrap of units cannot show. To "
                "compare units, call lqmix() with random terms, and then unit_effects()."
            )
        return matrix, target

    def range(self, matrix: Floats, constant: Floats) -> Range:
        """Return bounds on matrix @ values + constant, from the range of each value."""
        layout = self._result.layout
        ends = np.array([ANY if k == "average" else range_of(layout, k) for k in self._kinds]).T
        parts = np.sort(matrix * np.where(matrix != 0, ends[:, None], 0), axis=0)
        return Range(*(parts.sum(axis=-1) + constant))

    def comparable(self, matrix: Floats) -> Floats:
        """Return `matrix`, if it names only what means the same at every quantile."""
        # Quantiles that share their classes can also compare those classes' coefficients.
        shared = [block.name for block in self._result.layout.law.derived_blocks]
        if matrix[:, ~np.isin(self._kinds, ["beta", "average", *shared])].any():
            raise ValueError(
                "Only fixed effects and averages can be compared: labels differ between quantiles."
            )
        return matrix

    def _flat(self, values: Values) -> Floats:
        averages = self._averages.of(values)[..., self._averages.is_random]
        return np.concatenate([self._entries.flat(values), averages], axis=-1)

    def _names(self) -> tuple[dict[str, int], dict[str, list[int]]]:
        """Return the position of each term's column, and the positions of each whole term."""
        coding, layout, averages = self._result.coding, self._result.layout, self._averages
        position = {_key(label): place for place, label in enumerate(self.labels)}
        names: dict[str, int] = {}
        groups: dict[str, list[int]] = {}
        for column, label, is_random in zip(
            averages.columns, averages.labels, averages.is_random, strict=True
        ):
            place = position[_key(f"{'average' if is_random else 'beta'}[{label}]")]
            names[f"average[{label}]"] = place
            names |= dict.fromkeys(() if layout.by_response else _orders(label), place)
            encoder = coding.covariates[column.response]
            if (term := str(encoder.terms[encoder.term_of[column.position]])) != "1":
                for name in {*_orders(term), *["unit_mean"] * ("unit_mean(" in term)}:
                    groups.setdefault(name, []).append(place)
        # A smooth is tested on about as many columns as it uses: the rest would only cost power.
        smooths = zip(
            smooth_names(self._result), coding.smooths, self._result.smooth_df, strict=True
        )
        for name, (k, smooth), edf in smooths:
            labels = (coding.covariates[k].labels[place] for place in smooth.positions)
            prefix = f"{coding.responses[k]}, " * bool(layout.by_response)
            places = [position[_key(f"beta[{prefix}{label}]")] for label in labels]
            groups[name] = places[: max(int(np.nan_to_num(edf) + 0.95), 1)]
        return names, groups


def smooth_names(result: Estimate) -> list[str]:
    coding = result.coding
    return [coding.name_of(Column(k, 0, smooth.name)) for k, smooth in coding.smooths]


def _orders(label: str) -> list[str]:
    """Return an interaction with its factors in each order, or in 120 of them."""
    return [":".join(order) for order in islice(permutations(label.split(":")), 120)]


def _key(label: str) -> tuple[str, ...]:
    """Return a key under which beta[y, a:b] and beta[y, b:a] are equal."""
    return tuple(sorted(re.split(r"[]:[]|, ", label)))
