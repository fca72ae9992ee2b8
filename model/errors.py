"""The errors that users are meant to see."""

from collections.abc import Iterable
from dataclasses import dataclass


class GridshiftError(Exception):
    """Anything that gridshift reports as a message rather than as a traceback."""


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input: where it is, why it is wrong, and what to do."""

    place: str
    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}. {self.remedy}."


class InputError(GridshiftError, ValueError):
    """Bad input, with every fault that was found."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


def bad_input(place: str, cause: str, remedy: str) -> InputError:
    """Make the error for a single fault."""
    return InputError([Fault(place, cause, remedy)])
