"""Compiler options for every kernel, set once."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Enough freedom to vectorise sums and fuse multiply-adds. NaN keeps its meaning, since it marks a missing value.
_VECTOR_MATH = {"contract", "reassoc", "arcp", "nsz"}


def kernel(function: F) -> F:
    """Compile with exact IEEE arithmetic, cache the result and release the GIL."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def vector_kernel(function: F) -> F:
    """As `kernel`, for float loops that should fill the vector lanes."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=_VECTOR_MATH)(function))


def inlined(function: F) -> F:
    """A scalar helper of vector kernels: a call left in a loop would keep it out of the vector lanes."""
    return cast(F, numba.njit(inline="always", error_model="numpy", fastmath=_VECTOR_MATH)(function))


def helper(function: F) -> F:
    """A part of a `kernel`, compiled with it and cached with it."""
    return cast(F, numba.njit(error_model="numpy", forceinline=True, no_cpython_wrapper=True, _nrt=False)(function))
