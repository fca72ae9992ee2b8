"""The size of a problem's numbers, so that no tolerance depends on the choice of units."""

from dataclasses import dataclass

import numpy as np

from gridshift.model.arrays import Floats
from gridshift.model.system import System


@dataclass(frozen=True)
class Scale:
    """A typical price, a typical bus's power, and the floor under relative gaps."""

    price: float
    power_mw: float
    floor: float  # money per period

    def relative(self, difference: float, objective: float) -> float:
        """Express a difference of objectives as a relative gap."""
        return difference / max(abs(objective), self.floor)


def scale_of(system: System) -> Scale:
    """Take the scale from the first period alone, so that it tells nothing of later ones."""
    sites, network, hours = system.sites, system.network, system.clock.step_hours
    first, storage = sites.observe(0), sites.storage
    halfway = first.marginal_cost + sites.generators.quadratic_cost * (first.min_mw + first.max_mw)
    kinks = sites.generators.kinks
    market = first.shortage_price == -first.surplus_price
    prices = _first_nonzero(
        np.concatenate([halfway, first.shortage_price[market]]),
        kinks.rise,
        np.concatenate([first.shortage_price, first.term_price]),
        first.surplus_price,
    )
    own = np.concatenate([first.imbalance_mw, (storage.max_move - storage.min_move) / (2 * hours)])
    limits = network.max_mw[np.isfinite(network.max_mw)]
    power = float(_first_nonzero(own, first.max_mw, limits).sum())
    price = float(np.median(prices))
    return Scale(price, power / len(sites), 0.01 * price * power * hours)


def _first_nonzero(*candidates: Floats) -> Floats:
    """Return the sizes of the nonzero entries of the first array that has any."""
    for values in candidates:
        if values.any():
            return np.abs(values[values != 0])
    return np.ones(1)
