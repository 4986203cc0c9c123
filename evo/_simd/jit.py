"""How the package compiles: on first call, without the GIL, and cached on disk where that is possible."""

import hashlib
import pickle
import pkgutil
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import njit
from numba.extending import register_jitable

from evo._errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

if numba.config.DISABLE_JIT:
    raise InputError("NUMBA_DISABLE_JIT is set, and evo's kernels exist only compiled; unset it for this program")


def _if_known(**options: bool) -> dict[str, bool]:
    """These options of numba's are private, and only save time. Those that it no longer has are left out."""
    try:
        known = pkgutil.resolve_name("numba.core.cpu:CPUTargetOptions")
    except (ImportError, AttributeError):
        return {}
    return {name: value for name, value in options.items() if hasattr(known, name)}


# Kernels never allocate, so they need no reference counting, which would slow their inner loops.
_OPTIONS = {"nogil": True, "error_model": "numpy"} | _if_known(_nrt=False, no_cfunc_wrapper=True)
_INLINE_OPTIONS = _OPTIONS | _if_known(forceinline=True, no_cpython_wrapper=True)


def inline(function: Function) -> Function:
    """Compile a helper that is merged into each kernel that calls it."""
    return cast(Function, njit(**_INLINE_OPTIONS)(function))


def also_in_kernels(function: Function) -> Function:
    """Leave a function as plain Python, and let kernels call it too."""
    return cast(Function, register_jitable(**_INLINE_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It may close over constants, such as a trellis.

    Two closures of one function would share their symbols' names, so the name carries a digest of the constants.
    """
    constants = [cell.cell_contents for cell in function.__closure__ or ()]
    function.__qualname__ = f"{function.__name__}_{hashlib.sha256(pickle.dumps(constants)).hexdigest()[:12]}"
    compiled = njit(**_OPTIONS)(function)
    try:
        from evo._simd.cache import attach_cache

        attach_cache(compiled, function)
    except (ImportError, AttributeError, TypeError):
        # numba's own cache is no fallback: it would serve kernels whose helpers have since changed.
        message = f"evo cannot keep its kernels on disk with numba {numba.__version__}, so each run compiles them"
        warnings.warn(f"{message}; upgrade evo, or install an older numba", RuntimeWarning, stacklevel=1)
    return cast(Function, compiled)
