"""What an extension provides. `docs/architecture.md` says how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.extras import Extras
from lqmix_pm.data.panel import Panel
from lqmix_pm.model.blocks import Block
from lqmix_pm.model.params import Params
from lqmix_pm.model.term import Term

if TYPE_CHECKING:
    from lqmix_pm.model.likelihood import Mixture


class ScoreTest(NamedTuple):
    statistic: float
    df: int
    p: float


NO_TEST = ScoreTest(0.0, 0, 1.0)


class Extension(ABC):
    """A part that only some models have. It holds no values: those are in `Params`."""

    blocks: ClassVar[tuple[Block, ...]]
    # What users see in place of the blocks, if those are not fit to show as they are.
    variables: tuple[Block, ...] = ()
    # The precision of a faint normal prior on the free values, which keeps them from running off.
    ridge: ClassVar[float] = 0.0

    @abstractmethod
    def start(self, extras: Extras, G: int, m: int) -> tuple[Floats, ...]:
        """Return first values of the blocks, on the standard scale."""

    def read(self, rows: pd.DataFrame, panel: Panel) -> dict[str, Floats]:
        """Return arrays for `Extras.added`. `rows` has the user's row for each observation."""
        return {}

    def standardised(self, panel: Panel, spread: Floats) -> tuple[Extras, dict[str, Floats]]:
        """Return the panel's extras with the extension's own on the standard scale, and for each
        axis of its blocks that this changes, the matrix that leads back to the user's scale."""
        return panel.extras, {}

    def sizes(self, coding: Coding) -> dict[str, int]:
        """Return the lengths of the blocks' own axes."""
        return {axis: len(labels) for axis, labels in self.labels(coding).items()}

    def labels(self, coding: Coding) -> dict[str, list[str]]:
        """Return the labels along the axes that are new. A variable that has none is not shown."""
        return {}

    def shown(self, params: Params) -> dict[str, Floats]:
        """Return the variables. Leading axes carry over."""
        return {}

    def stored(self, values: Mapping[str, Floats], coding: Coding) -> dict[str, Floats]:
        """Invert `shown`."""
        return {}

    def held(self, block: Block) -> NDArray[np.bool_] | bool:
        """Mark the entries of a block that are not estimated."""
        return False


class Outcome(Extension):
    """Something else that is seen of a unit, and that tells of its classes or normal effects."""

    title: ClassVar[str]  # as in "with and without the model of ..."
    hypothesis: ClassVar[str] = ""  # that `test` tests
    ridge = 0.01

    @abstractmethod
    def term(self, mixture: "Mixture") -> Term:
        """Return the outcome's log probability at each observation, in each class and state."""

    def is_in(self, extras: Extras) -> bool:
        """Say whether these rows hold the outcome. Those of a prediction need not."""
        return bool(extras.added)

    def test(self, panel: Panel, ignoring: Params) -> ScoreTest:
        """Test, at a fit that ignores the outcome, whether ignoring it does harm."""
        return NO_TEST

    def newton_system(self, mixture: "Mixture", weight: Floats) -> Floats:
        """Return the weighted term's curvature with its slope as a last column, for EM."""
        raise NotImplementedError(f"The model of {self.title} needs flexible errors.")

    def newton_step(self, system: Floats, extras: Extras, params: Params) -> None:
        """Move the blocks uphill in place, given the sum of all shards' systems."""
        raise NotImplementedError

    def scores(self, mixture: "Mixture", weight: Floats) -> Floats:
        """Return the weighted term's gradient as (free value, observation), for the sandwich."""
        raise NotImplementedError(f"The model of {self.title} provides no scores.")
