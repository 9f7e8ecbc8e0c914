"""The changes of arguments that advice can name, as the user would type them.

Each is empty where the model has it already, or cannot take it. None undoes another, and a model
has room for only so many, so following the advice comes to an end.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import skew

from lqmix_pm.data.coding import MOST_EFFECTS
from lqmix_pm.data.design.spread import spread_columns
from lqmix_pm.data.formula.terms import ONE, Factor, Term
from lqmix_pm.data.formula.unit_summaries import MEAN
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import is_numbers
from lqmix_pm.model.laws.flexible import Flexible
from lqmix_pm.model.laws.flexible.tuning import UnitsVerdict, default_kernels
from lqmix_pm.model.laws.law import Law

from .covariates import is_constant, trend
from .verdict import Rows

_FEW_VALUES = 5  # a covariate with no more gets a coefficient for each, and no spline


@dataclass(frozen=True)
class Changes:
    """Those that are open to one response's model."""

    panel: Panel
    law: Law
    response: int = 0

    def flexible(self) -> str:
        return 'errors="flexible"' * (self.law.is_working and self.panel.spec.kind != "HOM")

    def serial(self) -> str:
        """Independence is asked for, or chosen by BIC, or all that the model can have."""
        spec = self.panel.spec
        can_be = spec.time and spec.group and (spec.m == 1 or len(spec.formula) == 1)
        return "serial=True" * bool(can_be and not (self.law.is_working or self.law.is_serial))

    def own_level(self) -> str:
        """Give each unit a level that can take any value."""
        spec, terms = self.panel.spec, self.panel.coding.terms[self.response]
        was_tried = (
            isinstance(self.law, Flexible) and self.law.tuning.units != UnitsVerdict.AS_ASKED
        )
        if self.law.is_working or spec.kind == "HOM" or ONE in terms.normal or was_tried:
            return ""
        changes = [self._with_random("1")] if ONE not in terms.tc else []
        if spec.effects == "discrete":
            changes.append('effects="mixture"' if spec.G > 1 else 'effects="normal"')
        return ", ".join(changes) if self._has_room() else ""

    def own_slope(self, term: Term) -> str:
        spec, terms = self.panel.spec, self.panel.coding.terms[self.response]
        is_open = term not in terms.random and spec.kind.startswith("TC") and self._has_room()
        return self._with_random(typed(term)) * is_open

    def within(self) -> str:
        coding = self.panel.coding
        means = (str(term) for term in coding.covariates[self.response].summaries)
        return "within=True" * (not any(each.startswith(MEAN) for each in means))

    def components(self) -> str:
        return 'effects="mixture", G=3' * (self.panel.spec.effects == "normal")

    def whole_sigma(self) -> str:
        spec, columns = self.panel.spec, spread_columns(self.panel.coding)
        labels = set(self.panel.coding.covariates[self.response].labels) - {"Intercept"}
        labels -= {each.label for each in self.panel.coding.background}
        lacking = labels - {each.label for each in columns if each.response == self.response}
        return "sigma=None" * bool(spec.spread and lacking)

    def usual_kernels(self) -> str:
        usual = default_kernels(self.panel, bool(self.panel.coding.effects))
        return "kernels=None" * ((self.panel.spec.kernels or usual) < usual)

    def curve(self, term: Term) -> str:
        """Bend the line in a column of numbers that enters as it is."""
        encoder, values = self.panel.coding.covariates[self.response], self._numbers(term)
        others = [each for each in encoder.terms if each != term and each.columns == term.columns]
        is_bent = any("unit_mean(" not in typed(each) for each in others)
        if values is None or is_bent or term not in encoder.terms or values.nunique() < 3:
            return ""
        # Ties would put an inner knot on an outer one.
        df = 4 if values.min() < values.median() < values.max() else 3
        bent = f"bs({typed(term)}, df={df})"
        bent = f"C({typed(term)})" if values.nunique() <= _FEW_VALUES else bent
        written = (each for each in encoder.terms if each not in encoder.summaries)
        kept = [bent if each == term else typed(each) for each in written if each != ONE]
        right = " + ".join(["0"] * (ONE not in encoder.terms) + kept)
        formula = self._with_formula(f"{self._sides()[0]} ~ {right}")
        return formula + ", sigma=None" * bool(self.panel.spec.spread)

    def logarithm(self) -> str:
        """Take that of a positive response, if this removes most of a clear skew."""
        values = self._numbers(self.panel.coding.terms[self.response].response)
        if values is None or values.min() <= 0 or skew(values) < 2 * abs(skew(np.log(values))):
            return ""
        left, right = self._sides()
        return self._with_formula(f"log({left}) ~ {right}") * bool(skew(values) > 0.5)

    def added(self, *factors: str) -> str:
        """Add the product of these factors to the formula."""
        known = self.panel.coding.terms[self.response].terms
        if any(set(factors) == set(map(_typed_factor, term.factors)) for term in known):
            return ""
        return self._with_formula(f"{self.panel.spec.formula[self.response]} + {':'.join(factors)}")

    def own_trend(self, rows: Rows, term: Term) -> str:
        """Let a covariate that is constant within units change their trend over time."""
        is_lasting = len(term.factors) == 1 and is_constant(self.panel, rows, term)
        time = trend(self.panel, rows) if is_lasting and self.panel.spec.time else None
        if time is None or any(
            len(each.factors) > 1 and {*term.columns, *time.term.columns} <= set(each.columns)
            for each in rows.terms.values()
        ):
            return ""
        return self.added(typed(term), typed(time.term))

    def latent(self, arguments: Sequence[str], text: str) -> str:
        """Add a term to those of the latent formulas that lack it."""
        spec, known = self.panel.spec, self.panel.coding.latent_terms
        return ", ".join(
            f"{name}={_quoted(f'{old} + {text}' if (old := getattr(spec, name)) else f'~{text}')}"
            for name in arguments
            if text not in map(typed, known[name])
        )

    def _numbers(self, term: Term) -> pd.Series | None:
        """Return the term's values, if it is a bare column of numbers."""
        nodes, panel = list(term.nodes.values()), self.panel
        if len(nodes) > 1 or not nodes or nodes[0].column is None:
            return None
        values = panel.table[nodes[0].column].iloc[panel.row[panel.data.response == self.response]]
        return values.astype(np.float64) if is_numbers(values) else None

    def _has_room(self) -> bool:
        return len(self.panel.coding.effects) < MOST_EFFECTS

    def _sides(self) -> list[str]:
        left = typed(self.panel.coding.terms[self.response].response)
        return [left, self.panel.spec.formula[self.response].split("~", 1)[1].strip()]

    def _with_formula(self, text: str) -> str:
        return self._argument("formula", text)

    def _with_random(self, text: str) -> str:
        old = self.panel.spec.random_tc[self.response]
        return self._argument("random_tc", f"{old} + {text}" if old else f"~{text}")

    def _argument(self, name: str, text: str) -> str:
        """Write out an argument that has a value for each response."""
        values = list(getattr(self.panel.spec, name))
        values[self.response] = text
        shown = ", ".join("None" if each is None else _quoted(each) for each in values)
        return f"{name}={shown}" if len(values) == 1 else f"{name}=[{shown}]"


def typed(term: Term) -> str:
    return ":".join(map(_typed_factor, term.factors))


def _typed_factor(factor: Factor) -> str:
    return factor.label if factor.node is None else factor.node.text


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
