"""A block is one named array of parameters. These are the ones that every model has."""

from dataclasses import dataclass
from enum import Enum, auto


class Constraint(Enum):
    """The values that a block may take."""

    REAL = auto()
    POSITIVE = auto()
    NONNEGATIVE = auto()
    PROBABILITY = auto()  # positive, and summing to one along the last axis
    CORRELATION = auto()
    CORRELATION_MATRIX = auto()
    RATES = auto()  # none is negative, but for a diagonal that makes each row sum to zero
    LOGITS = auto()  # (origin, class, term); only differences between classes count


class Scale(Enum):
    """What changes a block when the data are standardised."""

    NONE = auto()
    RESPONSE = auto()  # it is in the response's units
    DESIGN = auto()  # it multiplies the columns of a design


# The axes whose entries are columns of the stacked design, so that each belongs to one response.
COLUMN_AXES = ("fixed_term", "tc_term", "tv_term")


@dataclass(frozen=True)
class Block:
    """All that the package needs to know to scale, count, label, relabel and save an array."""

    name: str
    title: str
    axes: tuple[str, ...]
    constraint: Constraint = Constraint.REAL
    scale: Scale = Scale.NONE
    centred: str | None = None  # an axis along which a sum is fixed, at the cost of a parameter
    tested: bool = False  # whether zero is a hypothesis, so that tables give z and p
    minor: bool = False  # left out of summaries and of tables for papers

    def __hash__(self) -> int:
        return hash(self.name)


def _coefficients(name: str, title: str, *axes: str) -> Block:
    return Block(name, title, axes, scale=Scale.DESIGN, tested=True)


def _logits(name: str, title: str, origin: str, classes: str) -> Block:
    axes = (origin, classes, f"{name}_term")
    return Block(name, title, axes, Constraint.LOGITS, Scale.DESIGN, classes, tested=True)


def _probabilities(name: str, title: str, *axes: str) -> Block:
    return Block(name, title, axes, Constraint.PROBABILITY)


COEFFICIENTS = (
    _coefficients("beta", "Fixed coefficients", "fixed_term"),
    _coefficients("zeta", "Time-constant coefficients, by component", "component", "tc_term"),
    _coefficients("alpha", "Time-varying coefficients, by state", "state", "tv_term"),
)
LOGITS = (
    _logits("membership", "Log odds of each component against component 1", "origin", "component"),
    _logits("initial", "Log odds of each first state against state 1", "origin", "state"),
    _logits("transition", "Log odds of each move against staying", "state", "next_state"),
)
# What users see of each block of logits. Without covariates, it is all that they see.
PROBABILITIES = (
    _probabilities("pi", "Component probabilities", "component"),
    _probabilities("delta", "Initial state probabilities", "state"),
    _probabilities("gamma", "Transition probabilities, from state to state", "state", "next_state"),
)
