"""The steps of one ADMM iteration that follow the projection, and the certificate."""

from typing import NamedTuple

import numpy as np

from gridshift.model.arrays import Floats
from gridshift.solvers.compiled import compiled
from gridshift.solvers.pieces import Crossings
from gridshift.solvers.projection import Grid, Side

RELAXATION = 1.6


class Limits(NamedTuple):
    """What bounds the lines and buses, in the projection's order."""

    low: Floats
    high: Floats
    cost: Floats
    interior: Floats  # a strictly feasible flow of the lines that follow the angles
    reach: Floats  # by bus


@compiled
def pose(buses: Side, proximal: Crossings) -> None:
    """Set each bus's proximal query from the over-relaxed projection."""
    for bus in range(len(buses.mw)):
        proximal.mw[bus] = buses.mw[bus] + RELAXATION * (buses.projected_mw[bus] - buses.mw[bus])
        proximal.price[bus] = buses.price[bus]


@compiled
def advance(
    buses: Side, lines: Side, proximal: Crossings, limits: Limits, margin: float, curvature: Floats
) -> tuple[float, float]:
    """Take the buses' answers, clip the flows to `margin` within their limits, move the prices.

    Sets each line's `curvature`. Returns how far the two sides are apart, and the objective of
    the buses' answers, both in money per hour.
    """
    apart = objective = 0.0
    for bus in range(len(buses.mw)):
        mw, price = proximal.found[bus, 0], proximal.found[bus, 1]
        buses.mw[bus], buses.price[bus] = mw, price
        apart += abs((buses.projected_mw[bus] - mw) * (buses.projected_price[bus] - price))
        objective += proximal.found[bus, 2]
    for line in range(len(lines.mw)):
        low, high, penalty = limits.low[line], limits.high[line], lines.penalty[line]
        if line < len(limits.interior):
            centre, kept = limits.interior[line], 1 - margin
            low, high = centre + (low - centre) * kept, centre + (high - centre) * kept
        projected, cost = lines.projected_mw[line], limits.cost[line]
        wanted = lines.mw[line] + RELAXATION * (projected - lines.mw[line])
        wanted += (lines.price[line] - cost) / penalty
        mw = lines.mw[line] = min(max(wanted, low), high)
        price = lines.price[line] = cost + penalty * (wanted - mw)
        curvature[line] = 0.0 if mw == wanted else np.inf
        apart += abs((projected - mw) * (lines.projected_price[line] - price))
    return apart, objective


@compiled
def make_feasible(grid: Grid, lines: Side, limits: Limits, flow: Floats, export: Floats) -> float:
    """Pull the projected flow within its limits; return what the lines themselves cost."""
    share, angled, cost = 1.0, len(limits.interior), 0.0
    for line in range(angled):
        mw, centre = lines.projected_mw[line], limits.interior[line]
        if mw > limits.high[line]:
            share = min(share, (limits.high[line] - centre) / (mw - centre))
        elif mw < limits.low[line]:
            share = min(share, (limits.low[line] - centre) / (mw - centre))
    export[:] = 0.0
    for line in range(len(flow)):
        mw = lines.projected_mw[line]
        if line < angled:
            mw += (1 - share) * (limits.interior[line] - mw)
        mw = flow[line] = min(max(mw, limits.low[line]), limits.high[line])
        export[grid.source[line]] += mw
        export[grid.target[line]] -= grid.efficiency[line] * mw
        cost += limits.cost[line] * mw
    return cost


@compiled
def lower_bound(
    buses: Side, lines: Side, conjugate: Crossings, limits: Limits, power_mw: float
) -> tuple[float, float]:
    """Return the dual value at the projection's prices, and the lines' congestion rent.

    Those prices are orthogonal to every change of flow that obeys Kirchhoff's laws. So their
    product with the projected flow is the same for all such flows, phase shifters included.
    """
    # In place of an infinite limit: a multiple of all the power that now moves.
    stand_in = 10 * (np.abs(buses.projected_mw).sum() + power_mw * len(buses.mw))
    bound = rent = 0.0
    for bus in range(len(buses.mw)):
        mw, price, value = conjugate.found[bus, 0], conjugate.found[bus, 1], conjugate.found[bus, 2]
        bound += value + buses.projected_price[bus] * (buses.projected_mw[bus] - mw)
        excess = buses.projected_price[bus] - price  # nonzero beyond the bus's own prices
        reach = limits.reach[bus] if np.isfinite(limits.reach[bus]) else stand_in
        bound -= max(abs(excess) * reach - excess * mw, 0.0)
    for line in range(len(lines.mw)):
        price, mw = lines.projected_price[line], lines.projected_mw[line]
        excess = price - limits.cost[line]
        limit = limits.high[line] if excess > 0 else limits.low[line]
        if np.isinf(limit):
            limit = mw + np.sign(limit) * stand_in
        elif line < len(limits.interior):
            rent += excess * (limit - limits.interior[line])
        bound += price * mw - excess * limit
    return bound, rent
