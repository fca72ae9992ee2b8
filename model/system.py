"""A whole control problem (7), and one period's view of it."""

from dataclasses import dataclass, fields, replace

import numpy as np

from gridshift.model.arrays import Flags, Floats, Ints
from gridshift.model.clock import Clock
from gridshift.model.devices import Generators, Storage, Terms
from gridshift.model.network import Network
from gridshift.model.series import Series

# A bus whose terms weigh storage unlike inflow tries every mix of its units' directions.
MAX_UNITS_UNDER_TERMS = 6


@dataclass(frozen=True, eq=False)
class Observation:
    """One period's data, theta(t) of Assumption 3.2: by bus, by generator and by term."""

    imbalance_mw: Floats
    shortage_price: Floats
    surplus_price: Floats
    min_mw: Floats
    max_mw: Floats
    marginal_cost: Floats
    term_price: Floats
    term_constant: Floats

    def take(self, buses: Ints | Flags, generators: Flags, terms: Flags) -> "Observation":
        """Return the data of some buses, given also which generators and terms are theirs."""
        rows = [buses] * 3 + [generators] * 3 + [terms] * 2
        pairs = zip(fields(self), rows, strict=True)
        return Observation(*(getattr(self, field.name)[row] for field, row in pairs))


@dataclass(frozen=True, eq=False)
class Forecast:
    """What the user expects of a quantity in each period. A policy may read it ahead."""

    given: Flags  # by bus
    values: Series  # by bus; meaningless where none is given

    def take(self, buses: Ints) -> "Forecast":
        """Return the forecast of the sorted `buses`."""
        return Forecast(self.given[buses], self.values.take(buses))


@dataclass(frozen=True, eq=False)
class Sites:
    """Buses with all that is private to them.

    A bus pays for its residual (2) at its shortage and surplus prices, whose sum is never
    negative. A market at price p is a shortage price of p with a surplus price of -p. A bus with
    terms pays those instead, and both of its prices are zero.
    """

    names: tuple[str, ...]
    imbalance_mw: Series
    shortage_price: Series
    surplus_price: Series
    storage: Storage
    generators: Generators
    terms: Terms
    price_forecast: Forecast | None = None
    imbalance_forecast: Forecast | None = None  # of the bus's whole imbalance, in MW

    def __len__(self) -> int:
        return len(self.names)

    def observe(self, period: int) -> Observation:
        """Read every series at one period."""
        generators = self.generators
        max_mw = generators.max_mw.at(period)
        return Observation(
            self.imbalance_mw.at(period),
            self.shortage_price.at(period),
            self.surplus_price.at(period),
            np.minimum(generators.min_mw.at(period), max_mw),
            max_mw,
            generators.marginal_cost.at(period),
            self.terms.price.at(period),
            self.terms.constant.at(period),
        )

    def markets(self, seen: Observation) -> Flags:
        """Tell which buses buy and sell any amount at one price."""
        trades: Flags = seen.shortage_price == -seen.surplus_price
        trades[self.terms.bus] = False
        return trades

    def take(self, buses: Ints) -> "Sites":
        """Return the sorted `buses` alone, with their devices in the same order as here."""
        return Sites(
            tuple(self.names[bus] for bus in buses),
            self.imbalance_mw.take(buses),
            self.shortage_price.take(buses),
            self.surplus_price.take(buses),
            self.storage.at_buses(buses),
            self.generators.at_buses(buses),
            self.terms.at_buses(buses),
            self.price_forecast and self.price_forecast.take(buses),
            self.imbalance_forecast and self.imbalance_forecast.take(buses),
        )


@dataclass(frozen=True, eq=False)
class System:
    """The buses, the lines between them, and the periods to control."""

    clock: Clock
    network: Network
    sites: Sites

    def without_storage(self) -> "System":
        """Return the same system with its storage removed."""
        nothing = self.sites.storage.at_buses(np.zeros(0, dtype=np.int64))
        return replace(self, sites=replace(self.sites, storage=nothing))
