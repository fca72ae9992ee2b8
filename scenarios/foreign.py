"""What the readers of other tools' networks share: optional libraries, and listed series."""

from collections.abc import Mapping
from importlib import import_module
from types import ModuleType

import numpy as np

from gridshift.model.arrays import Floats
from gridshift.model.errors import bad_input
from gridshift.model.series import Series, Table, constant
from gridshift.scenarios.grid import summed

_CLASSES = {("pandapower", "pandapowerNet"): "pandapower", ("pypsa", "Network"): "PyPSA"}


def library_of(value: object) -> str | None:
    """Name the library of a network object, without importing any."""
    found = ((each.__module__.partition(".")[0], each.__name__) for each in type(value).__mro__)
    return next((_CLASSES[each] for each in found if each in _CLASSES), None)


def require(package: str, place: str) -> ModuleType:
    """Import an optional package, or say how to get it."""
    try:
        return import_module(package)
    except ImportError:
        cause = f"reading it needs the {package} package, which is not installed"
        raise bad_input(place, cause, f"Install it with: pip install {package}") from None


def tabled(fixed: Floats, varying: Mapping[int, Floats]) -> Series:
    """Make a series from each row's `fixed` value, or its column where it is `varying`."""
    rows = np.array(list(varying), dtype=np.int64)
    steady = np.array(fixed, dtype=float)
    steady[rows] = 0
    parts = [(np.arange(len(steady)), constant(steady))]
    if varying:
        parts.append((rows, Table(np.column_stack(list(varying.values())), np.arange(len(rows)))))
    return summed(len(steady), parts)
