"""Recognising and importing the optional libraries whose networks gridshift reads."""

from importlib import import_module
from types import ModuleType

from gridshift.model.errors import bad_input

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
