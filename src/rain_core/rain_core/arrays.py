"""Array type names and the one way in which kernels are compiled."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Arrays = dict[str, NDArray[Any]]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_fingerprints: dict[str, str] = {}
_numba: Any = numba  # Its type stubs know neither the settings nor every option.


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk; release the GIL so that threads run side by side."""
    return _compile(function, _nrt=True)


def hot_kernel(function: _Function) -> _Function:
    """A kernel that allocates nothing, and so runs without reference counts on its arrays.

    The counts are atomic operations, which in an inner loop cost more than the arithmetic.
    """
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: _Function, **options: bool) -> _Function:
    configured = _numba.config.CACHE_DIR
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (never raises)
    _numba.config.CACHE_DIR = str(Path(configured or home / "rain") / _fingerprint(function))
    compiler = {"nogil": True, "error_model": "numpy", **options}
    try:
        return cast(_Function, _numba.njit(cache=True, **compiler)(function))
    except RuntimeError:  # nowhere to write: compile anew in every process
        return cast(_Function, _numba.njit(**compiler)(function))
    finally:
        _numba.config.CACHE_DIR = configured


def _fingerprint(function: Callable[..., Any]) -> str:
    """Hash a kernel's file and those of the kernels that it imports.

    Numba looks at the first alone, and would serve stale code after a callee has changed.
    """
    module = function.__module__
    if module not in _fingerprints:
        imported = {getattr(item, "__module__", "") for item in function.__globals__.values()}
        digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
        for name in sorted(imported & _fingerprints.keys()):
            digest.update(_fingerprints[name].encode())
        _fingerprints[module] = digest.hexdigest()[:16]
    return _fingerprints[module]
