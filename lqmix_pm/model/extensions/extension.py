"""A part that either law may add to the likelihood: normal effects, or drop-out."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import Coding
from lqmix_pm.data.extras import Extras
from lqmix_pm.model.blocks import Block
from lqmix_pm.model.params import Params


class Extension(ABC):
    """It is estimated as `blocks`, and users see it as `variables`. Leading axes carry over."""

    blocks: ClassVar[tuple[Block, ...]]
    variables: ClassVar[tuple[Block, ...]]

    @abstractmethod
    def sizes(self, coding: Coding) -> dict[str, int]:
        """Return the lengths of the blocks' own axes."""

    @abstractmethod
    def labels(self, coding: Coding) -> dict[str, list[str]]:
        """Return the labels along the variables' axes. A variable that has none is not shown."""

    @abstractmethod
    def shown(self, params: Params) -> dict[str, Floats]:
        """Return the variables."""

    @abstractmethod
    def stored(self, values: Mapping[str, Floats], coding: Coding) -> dict[str, Floats]:
        """Invert `shown`."""

    @abstractmethod
    def start(self, extras: Extras, G: int, m: int) -> tuple[Floats, ...]:
        """Return first values of the blocks, on the standard scale."""

    def held(self, block: Block) -> NDArray[np.bool_] | bool:
        """Mark the entries of a block that are not estimated."""
        return False
