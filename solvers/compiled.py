"""Compilation of the coordinator's hot loops. Buses never import this."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])


def compiled(function: _Function) -> _Function:
    """Compile on first use, keeping the machine code on disk where that is possible."""
    jit = partial(numba.njit, function, error_model="numpy")
    try:
        return cast(_Function, jit(cache=True))
    except RuntimeError:  # nowhere to write the cache
        return cast(_Function, jit())
