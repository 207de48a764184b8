"""The memory that this process can still take."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")

# For each version of Linux's control groups: the controller, the file with a group's limit, and the
# entry in memory.stat for what its processes hold. Cached files give way, and so do not count.
_VERSIONS = (("", "memory.max", "anon"), ("memory", "memory.limit_in_bytes", "total_rss"))


def available_memory() -> float:
    """Return the free bytes, within the limits set on this process and on its container or job."""
    process = psutil.Process()
    usage = process.memory_info()
    free = [psutil.virtual_memory().available, *_left_in_groups(usage.rss)]
    if hasattr(process, "rlimit"):
        for resource, used in ((psutil.RLIMIT_AS, usage.vms), (psutil.RLIMIT_DATA, usage.data)):
            limit, _ = process.rlimit(resource)
            if limit != psutil.RLIM_INFINITY:
                free.append(limit - used)
    return float(max(min(free), 0))


def _left_in_groups(resident: int) -> Iterator[int]:
    """Yield what is left of each limit, from this process's own group up to the root."""
    own = _read_pairs(_OWN_GROUPS, ":")
    for controller, limit, held in _VERSIONS:
        group = Path(own.get(controller, "").lstrip("/"))
        for folder in (_GROUPS / controller / path for path in (group, *group.parents)):
            used = _read_pairs(folder / "memory.stat", " ").get(held, resident)
            with suppress(OSError, ValueError):  # No such group, or no limit.
                yield int((folder / limit).read_text()) - int(used)


def _read_pairs(path: Path, separator: str) -> dict[str, str]:
    """Read the last two fields of each line as a key and its value."""
    try:
        lines = [line.split(separator, 2) for line in path.read_text().splitlines()]
    except OSError:
        return {}
    return {fields[-2]: fields[-1] for fields in lines if len(fields) > 1}


def allocate(shape: tuple[int, ...]) -> np.ndarray:
    """Refuse an array that cannot fit, which the system would grant and later kill us for."""
    needed, available = 8 * math.prod(shape), available_memory()
    if needed > available:
        raise MemoryError(
            f"These draws need {needed / 1e9:,.1f} GB, but {available / 1e9:,.1f} GB of memory are "
            "free. Thin the result, as in idata.isel(draw=slice(None, None, 10)), or pass some of "
            "the rows as data=."
        )
    return np.empty(shape)
