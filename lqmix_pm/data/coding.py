"""What a model learns about its table, so that it reads new tables in the same way."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from .arrays import Floats
from .formula.encoder import Encoder
from .formula.parser import ResponseTerms, one_sided, response_terms, term_columns
from .formula.smooths import Smooth
from .formula.syntax import Lag
from .formula.terms import Term
from .specification import LATENT_FORMULAS, Specification
from .time.calendar import Calendar

MOST_EFFECTS = 3  # each multiplies the nodes of the quadrature


class Column(NamedTuple):
    """One column of the stacked design: its response, its place in that encoder, and its label."""

    response: int
    position: int
    label: str


class FollowUp(NamedTuple):
    """What a hazard of leaving learns from the fitted table. Times are on the calendar's scale."""

    causes: tuple[str, ...]
    cuts: Floats  # where each piece of the baseline begins, since a unit's first visit
    usual: float  # the mean length of follow-up
    last: float  # when the last follow-up ended


@dataclass(frozen=True)
class Coding:
    """A specification with its encoders: one for each response's two sides and each latent formula.

    The encoders and the calendar are blank until `build_panel` has seen a table.
    """

    spec: Specification
    terms: tuple[ResponseTerms, ...]
    latent_terms: dict[str, list[Term]]  # also where G or m is 1: a search keeps the same rows
    outcomes: tuple[Encoder, ...]
    covariates: tuple[Encoder, ...]
    latent: dict[str, Encoder]
    calendar: Calendar | None = None
    dropout: Encoder | None = None
    follow_up: FollowUp | None = None

    @classmethod
    def of(cls, spec: Specification, columns: Iterable[Hashable]) -> "Coding":
        terms = tuple(response_terms(spec, k, columns) for k in range(len(spec.formula)))
        latent_terms = {
            name: one_sided(name, getattr(spec, name), columns, intercept=True)
            for name in LATENT_FORMULAS
        }
        latent = {
            name: Encoder.of(found)
            for name, found in latent_terms.items()
            if len(found) > 1 and (spec.G if name == "membership" else spec.m) > 1
        }
        outcomes = tuple(Encoder.of([each.response]) for each in terms)
        covariates = tuple(Encoder.of(each.terms) for each in terms)
        leaving = one_sided("dropout", spec.dropout, columns, intercept=True)
        dropout = Encoder.of(leaving) if leaving else None
        coding = cls(spec, terms, latent_terms, outcomes, covariates, latent, dropout=dropout)
        if coding.lags and (spec.group is None or spec.time is None):
            raise ValueError("lag() needs group= and time=, to find the unit's earlier row.")
        if len(set(coding.responses)) < len(terms):
            raise ValueError(f"Each formula needs a response of its own; got {coding.responses}.")
        return coding

    @cached_property
    def responses(self) -> list[str]:
        return [each.response.factors[0].label for each in self.terms]

    @property
    def has_rates(self) -> bool:
        return self.spec.occasions == "continuous" and self.spec.m > 1

    @property
    def usual_gap(self) -> float:
        """Return the usual time between two occasions, on the calendar's scale."""
        assert self.calendar is not None
        return self.calendar.period

    @property
    def time_unit(self) -> str:
        assert self.calendar is not None
        is_dated = self.calendar.scale in ("days", "months")
        return self.calendar.scale if is_dated else f"units of {self.spec.time}"

    @property
    def own_columns(self) -> list[list[str]]:
        """Return each left side's columns, less those that it shares with its covariates."""
        own = []
        for k, outcome in enumerate(self.outcomes):
            given = {*self.covariate_columns(k), *self.spec.group_columns, self.spec.time}
            own.append([name for name in outcome.columns if name not in given] or outcome.columns)
        return own

    @property
    def response_columns(self) -> list[str]:
        return [name for names in self.own_columns for name in names]

    def covariate_columns(self, response: int) -> list[str]:
        latent = [term for terms in self.latent_terms.values() for term in terms]
        return term_columns([*self.terms[response].terms, *latent])

    @cached_property
    def lags(self) -> dict[str, Lag]:
        """Return the columns that are computed from a unit's earlier rows, by name."""
        own = [each.terms for each in self.terms]
        formulas = [*own, *self.latent_terms.values(), self.dropout.terms if self.dropout else []]
        nodes = (node for terms in formulas for term in terms for node in term.walk())
        return {node.text: node.lag for node in nodes if node.lag}

    @property
    def lagged_responses(self) -> list[str]:
        responses = set(self.response_columns)
        return [name for name, lag in self.lags.items() if responses & {*lag.source.columns}]

    def uses(self) -> dict[str, str]:
        """Map each column in use to the argument that names it."""
        uses = dict.fromkeys(self.spec.group_columns, "group=")
        for name in ("time", "weights", "cluster", "strata"):
            if getattr(self.spec, name) is not None:
                uses.setdefault(getattr(self.spec, name), f"{name}=")
        keys = dict(uses)
        uses |= dict.fromkeys(self.spec.limit_columns, "censored=")
        uses |= dict.fromkeys(self.dropout.columns if self.dropout else (), "dropout=")
        for name in ("dropped", "followed_until"):
            if getattr(self.spec, name) is not None:
                uses[getattr(self.spec, name)] = f"{name}="
        for each in self.terms:
            uses |= dict.fromkeys(term_columns([each.response, *each.terms]), "The formula")
            uses |= dict.fromkeys(term_columns(each.tc + each.normal), "random_tc")
            uses |= dict.fromkeys(term_columns(each.tv), "random_tv")
            uses |= dict.fromkeys(term_columns(each.cluster), "random_cluster")
        for name, terms in self.latent_terms.items():
            uses |= dict.fromkeys(term_columns(terms), name)
        for name, lag in self.lags.items():
            uses |= dict.fromkeys(lag.source.columns, uses.pop(name))
        return uses | keys  # a code keeps its digits, even if a formula names it too

    @cached_property
    def blocks(self) -> tuple[list[Column], list[Column], list[Column]]:
        """Return the fixed, the time-constant and the time-varying columns."""
        fixed, tc, tv = [], [], []
        for k, (terms, encoder) in enumerate(zip(self.terms, self.covariates, strict=True)):
            columns = [Column(k, place, label) for place, label in enumerate(encoder.labels)]
            tc += [columns[place] for place in encoder.positions(terms.tc)]
            tv += [columns[place] for place in encoder.positions(terms.tv)]
            random = {*tc, *tv}
            fixed += [column for column in columns if column not in random]
        return fixed, tc, tv

    @cached_property
    def effects(self) -> list[Column]:
        """Return the columns whose coefficients are normal between units.

        A remainder takes as many as it can: the intercepts first, and then in the order written.
        """
        ranked = [
            (encoder.labels[place] != "Intercept", rank, Column(k, place, encoder.labels[place]))
            for k, (terms, encoder) in enumerate(zip(self.terms, self.covariates, strict=True))
            for rank, place in enumerate(encoder.positions(terms.normal))
        ]
        kept = sorted(ranked)[:MOST_EFFECTS] if self.spec.effects == "mixture" else ranked
        return [each[2] for each in ranked if each in kept]

    @cached_property
    def cluster_effects(self) -> list[Column]:
        """Return the columns whose coefficients are normal between clusters."""
        return self._columns_of(0, self.covariates[0].positions(self.terms[0].cluster))

    @cached_property
    def summaries(self) -> list[Column]:
        """Return the units' means and first values that the model has added."""
        encoders = enumerate(self.covariates)
        return [c for k, e in encoders for c in self._columns_of(k, e.positions(e.summaries))]

    @cached_property
    def smooths(self) -> list[tuple[int, Smooth]]:
        """Return each smooth, after the number of its response."""
        return [(k, each) for k, encoder in enumerate(self.covariates) for each in encoder.smooths]

    @cached_property
    def penalised(self) -> list[list[int]]:
        """Return where each smooth's bends stand among `columns`."""
        bends = (self._columns_of(k, smooth.penalised) for k, smooth in self.smooths)
        return [[self.place_of[column] for column in each] for each in bends]

    @cached_property
    def background(self) -> set[Column]:
        """Return the columns whose coefficients mean little alone, so that tables pass them by."""
        bases = (self._columns_of(k, smooth.positions) for k, smooth in self.smooths)
        return set(self.summaries).union(*bases)

    def _columns_of(self, response: int, positions: Iterable[int]) -> list[Column]:
        labels = self.covariates[response].labels
        return [Column(response, place, labels[place]) for place in positions]

    @cached_property
    def columns(self) -> list[Column]:
        return [column for block in self.blocks for column in block]

    @cached_property
    def place_of(self) -> dict[Column, int]:
        """Return where each column first stands among `columns`."""
        return {column: place for place, column in reversed(list(enumerate(self.columns)))}

    def places(self, response: int) -> list[int]:
        """Return where each of a response's terms first stands among `columns`."""
        labels = self.covariates[response].labels
        return [self.place_of[Column(response, *pair)] for pair in enumerate(labels)]

    @cached_property
    def shared(self) -> list[tuple[int, int]]:
        """Return the (zeta column, alpha column) of each term that is in both random formulas."""
        _, tc, tv = self.blocks
        return [(place, tv.index(column)) for place, column in enumerate(tc) if column in tv]

    def without_remainder(self) -> "Coding":
        terms = tuple(each._replace(normal=[]) for each in self.terms)
        return replace(self, spec=replace(self.spec, effects="discrete"), terms=terms)

    def name_of(self, column: Column) -> str:
        """Return a column's label, after its response's if there are several."""
        return f"{self.responses[column.response]}: " * (len(self.terms) > 1) + column.label

    def latent_labels(self, name: str) -> list[str]:
        return self.latent[name].labels if name in self.latent else ["Intercept"]
