"""Policies. A policy only says what stored energy is worth; the bus and ADMM do the rest."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from gridshift.model.arrays import Floats, Ints
from gridshift.model.decision import Offers
from gridshift.model.devices import Storage


@dataclass(frozen=True, eq=False)
class Policy(ABC):
    """The rule of some storage units. Its array fields have one entry per unit."""

    @abstractmethod
    def offers(self, storage: Storage, level: Floats) -> Offers:
        """Return the units' offers at the start of a period."""

    def take(self, units: Ints) -> Self:
        """Return the rule of some of the units."""
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(
            self, **{k: v[units] for k, v in columns.items() if isinstance(v, np.ndarray)}
        )


def linear_offers(
    storage: Storage, level: Floats, at_rest: Floats, slope: Floats | float
) -> Offers:
    """Value the next MWh at `at_rest`, less `slope` for each MWh of the move."""
    low, high = storage.move_limits(level)
    move = np.column_stack([np.minimum(low, 0.0), np.maximum(high, 0.0)])
    return Offers(low, high, move, at_rest[:, None] - (slope * move.T).T)


@dataclass(frozen=True, eq=False)
class Lyapunov(Policy):
    """Algorithm 1: the storage's term of (8a), divided by W."""

    gamma: Floats
    weight: Floats

    def offers(self, storage: Storage, level: Floats) -> Offers:
        value = -storage.retention * (level + self.gamma) / self.weight
        return linear_offers(storage, level, value, 0.0)
