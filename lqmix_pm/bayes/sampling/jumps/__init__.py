"""A second run for chains that NUTS leaves in different modes, in which they jump between those."""

from .continuation import better_runs, needs_jumps

__all__ = ["better_runs", "needs_jumps"]
