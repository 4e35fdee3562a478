"""Independent searches side by side. Kernels release the GIL, so threads are enough."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from rain_core.errors import InputError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_PREFIX = "rain-search"


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    """RAIN_THREADS, or else every core."""
    text = os.environ.get("RAIN_THREADS", "").strip()
    if not text:
        return core_count()
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"RAIN_THREADS: {text!r} is not a thread count; use 1 or more")
    return int(text)


def parallel_map(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """The results in the order of the items, whatever the number of threads."""
    work = list(items)
    threads = thread_count()
    # A worker that waited for the pool could be waiting for itself.
    nested = threading.current_thread().name.startswith(_PREFIX)
    if threads == 1 or len(work) < 2 or nested:
        return [function(item) for item in work]
    return list(_pool(threads, os.getpid()).map(function, work))


@cache
def _pool(threads: int, _process: int) -> ThreadPoolExecutor:
    """One pool per process: a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix=_PREFIX)
