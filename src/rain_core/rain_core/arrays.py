"""Array type names and the one way in which kernels are compiled."""

import hashlib
import os
from collections.abc import Callable
from copy import copy
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import overload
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


class _CalleeLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into a caller, which optimises and assembles it anyway.

    Numba would do both again at every level of calls, which doubles the time to compile.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _CalleeCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        codegen = copy(self.state.targetctx.codegen())
        codegen.set_env = lambda *_: None
        self.state.library = _CalleeLibrary(codegen, "callee")
        return super().define_pipelines()


def _compile(function: _Function, **options: bool) -> _Function:
    configured = _numba.config.CACHE_DIR
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (never raises)
    _numba.config.CACHE_DIR = str(Path(configured or home / "rain") / _fingerprint(function))
    compiler = {"nogil": True, "error_model": "numpy", **options}
    try:
        compiled = _numba.njit(cache=True, no_cfunc_wrapper=True, **compiler)(function)
    except RuntimeError:  # nowhere to write: compile anew in every process
        compiled = _numba.njit(no_cfunc_wrapper=True, **compiler)(function)
    finally:
        _numba.config.CACHE_DIR = configured

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        return compiled(*arguments, **named)

    as_callee = {**compiler, "no_cfunc_wrapper": True, "pipeline_class": _CalleeCompiler}
    overload(call, jit_options=as_callee, strict=False)(lambda *_: function)
    return cast(_Function, call)


def _fingerprint(function: Callable[..., Any]) -> str:
    """Hash a kernel's file and those of the kernels that it imports.

    Numba looks at the first alone, and would serve stale code after a callee has changed.
    """
    module = function.__module__
    if module not in _fingerprints:
        imported = {getattr(item, "__module__", "") for item in function.__globals__.values()}
        digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
        for shared in ("arrays.py", "lanes.py", "lane_math.py"):
            digest.update(Path(__file__).with_name(shared).read_bytes())
        for name in sorted(imported & _fingerprints.keys()):
            digest.update(_fingerprints[name].encode())
        _fingerprints[module] = digest.hexdigest()[:16]
    return _fingerprints[module]
