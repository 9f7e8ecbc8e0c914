"""A second run for chains that NUTS leaves in different modes, in which they jump between those."""

from .continuation import needs_jumps, with_jumps

__all__ = ["needs_jumps", "with_jumps"]
