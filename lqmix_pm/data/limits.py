"""Refuse at once the work that cannot finish, or cannot fit in memory."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

# docs/data.md states each of these.
FORMULA_LENGTH = 50_000
NESTING = 200
TERMS = 2_000
INTERACTION_ORDER = 10
SPLINE_DF = 500
DEGREE = 50
OCCASIONS = 10**9


def memory_limit(root: Path = Path("/")) -> int:
    """Return the bytes that the machine has, or that a container or `ulimit -v` allows."""
    limits = [psutil.virtual_memory().total, *_container_limits(root)]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return int(min(limit for limit in limits if limit > 0))


def require_memory(n_bytes: float, work: str, advice: str) -> None:
    if n_bytes > 1e8 and n_bytes > (limit := memory_limit()):
        raise ValueError(
            f"{work} would need about {n_bytes / 1e9:,.1f} GB of memory, and this machine has "
            f"{limit / 1e9:,.1f} GB. {advice}"
        )


def _container_limits(root: Path) -> Iterator[int]:
    """Yield the limit of this process's control group and of each around it: all of them bind."""
    lines = (line.split(":", 2) for line in _read(root / "proc/self/cgroup").splitlines())
    own = [path for _, kinds, path in lines if not kinds or "memory" in kinds.split(",")]
    paths = [PurePosixPath(path.lstrip("/")) for path in ["/", *own]]
    for group in {each for path in paths for each in (path, *path.parents)}:
        for file in (f"{group}/memory.max", f"memory/{group}/memory.limit_in_bytes"):
            if (text := _read(root / "sys/fs/cgroup" / file)).isdigit():
                yield int(text)


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
