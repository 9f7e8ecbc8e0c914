"""Refuse at once the work that cannot fit in memory."""

from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    """Return the bytes that the machine has, or that its container allows."""
    limit = psutil.virtual_memory().total
    for path in map(Path, _CONTAINER_LIMITS):
        if path.is_file() and (text := path.read_text().strip()).isdigit():
            limit = min(limit, int(text))
    return int(limit)


def require_memory(n_bytes: float, work: str, advice: str) -> None:
    if n_bytes > 1e8 and n_bytes > (limit := memory_limit()):
        raise ValueError(
            f"{work} would need about {n_bytes / 1e9:,.1f} GB of memory, and this machine has "
            f"{limit / 1e9:,.1f} GB. {advice}"
        )
