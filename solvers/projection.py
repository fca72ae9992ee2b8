"""Step 1 of ADMM: the weighted projection onto the flows that obey Kirchhoff's laws.

Each bus has two unknowns, its angle and its price. Taken in those pairs, the optimality conditions
have the sparsity of the network itself, and are not squared as the normal equations in the angles
are. They are factored as L D L^T with 2 x 2 pivots, which stay far from singular however unequal
the penalties become.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridshift.model.arrays import Floats, Ints
from gridshift.model.network import Network
from gridshift.solvers.compiled import compiled
from gridshift.solvers.factor import Factor, analyse, block_at, factorise, solve


class Grid(NamedTuple):
    """The closed lines, those that follow the angles first, between buses in elimination order."""

    source: Ints
    target: Ints
    efficiency: Floats
    source_angle: Ints  # the bus that holds the angle: tied buses share one
    target_angle: Ints
    susceptance: Floats  # only for the lines that follow the angles, as are the two above
    shift: Floats
    has_angle: Floats  # 1, or 0 at a tied bus and at each island's reference


class Matrix(NamedTuple):
    """How the penalties make up the blocks of the optimality conditions."""

    factor: Factor
    slot: Ints  # each contribution's place in the blocks,
    weight: Floats  # its size,
    line: Ints  # and the line whose penalty scales it, or -1


class Projection:
    """A network made ready for `refactor` and `project`."""

    def __init__(self, network: Network) -> None:
        size = network.buses
        free = network.closed & (network.controllable | (network.reactance == 0))
        angled = np.flatnonzero(network.closed & ~free)
        self.lines: Ints = np.concatenate([angled, np.flatnonzero(free)])
        source, target = network.source[self.lines], network.target[self.lines]
        holder = _first_of_component(network, free & ~network.controllable)
        reference = _first_of_component(network, network.closed & ~network.controllable)
        has_angle = (holder == np.arange(size)) & (reference != np.arange(size))

        count = len(angled)
        susceptance = 1 / network.reactance[angled]
        efficiency = network.efficiency[self.lines]
        # A line touches two angles and two prices: (bus, 0 for angle or 1 for price, coefficient).
        angles = [
            (holder[end[:count]], 0, sign * susceptance * has_angle[holder[end[:count]]])
            for end, sign in ((source, 1), (target, -1))
        ]
        prices = [(source, 1, np.ones(len(source))), (target, 1, -efficiency)]
        on_angled = [(bus[:count], part, value[:count]) for bus, part, value in prices]
        on_free = [(bus[count:], part, value[count:]) for bus, part, value in prices]
        fixed = _products(angles, on_angled, 0) + _products(on_angled, angles, 0)
        varying = _products(angles, angles, 0) + _products(on_free, on_free, count)

        entries = fixed + varying
        first, second, corner, weight, line = map(np.concatenate, zip(*entries, strict=True))
        line[: sum(len(entry[0]) for entry in fixed)] = -1
        self.buses, factor = analyse(size, first, second)
        place = np.argsort(self.buses)
        kept = (place[first] >= place[second]) & (weight != 0)
        slot = 4 * block_at(factor, place[first[kept]], place[second[kept]]) + corner[kept]
        order = np.argsort(slot, kind="stable")
        self.matrix = Matrix(factor, slot[order], weight[kept][order], line[kept][order])
        self.grid = Grid(
            place[source],
            place[target],
            efficiency,
            place[angles[0][0]],
            place[angles[1][0]],
            susceptance,
            network.shift[angled],
            has_angle[self.buses].astype(float),
        )


def _first_of_component(network: Network, lines: np.ndarray) -> Ints:
    """Return, for each bus, the first bus that `lines` join it to."""
    ends = network.source[lines], network.target[lines]
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(network.buses,) * 2)
    label = connected_components(graph, directed=False)[1]
    return np.unique(label, return_index=True)[1][label]


def _products(
    left: list[tuple[Ints, int, Floats]], right: list[tuple[Ints, int, Floats]], first_line: int
) -> list[tuple[Ints, Ints, Ints, Floats, Ints]]:
    """Return each line's outer product, as (row bus, column bus, corner, value, line)."""
    return [
        (i, j, np.full(len(a), 2 * row + column), a * b, first_line + np.arange(len(a)))
        for i, row, a in left
        for j, column, b in right
    ]


@compiled
def refactor(grid: Grid, matrix: Matrix, bus_penalty: Floats, line_penalty: Floats) -> None:
    """Fill in the matrix for new penalties, and factor it."""
    a = matrix.factor.blocks
    for entry in range(len(a)):
        a[entry] = 0.0
    scale = np.ones(len(line_penalty) + 1)
    for line, penalty in enumerate(line_penalty):
        scale[line] = penalty if line < len(grid.susceptance) else -1 / penalty
    for entry, slot in enumerate(matrix.slot):
        a[slot] += scale[matrix.line[entry]] * matrix.weight[entry]
    for bus, penalty in enumerate(bus_penalty):
        a[4 * bus] += 1 - grid.has_angle[bus]
        a[4 * bus + 3] -= 1 / penalty
    factorise(matrix.factor)


class Side(NamedTuple):
    """ADMM's variables for the buses, whose MW is their export, or for the lines."""

    mw: Floats  # after the proximal step
    price: Floats
    penalty: Floats
    projected_mw: Floats  # after the projection
    projected_price: Floats


@compiled
def project(grid: Grid, matrix: Matrix, buses: Side, lines: Side, angle: Floats) -> None:
    """Project, by correcting the last projection: each call also refines the one before it."""
    price, flow, toll = buses.projected_price, lines.projected_mw, lines.projected_price
    size, angled = len(angle), len(grid.susceptance)
    x = np.zeros(2 * size)
    for line in range(angled):
        s, t, b = grid.source[line], grid.target[line], grid.susceptance[line]
        i, j = grid.source_angle[line], grid.target_angle[line]
        mw = b * (angle[i] - angle[j] - grid.shift[line])
        pull = lines.price[line] + lines.penalty[line] * (mw - lines.mw[line])
        pull = b * (pull + (price[s] - price[t]))
        x[2 * i] -= pull
        x[2 * j] += pull
        x[2 * s + 1] -= mw
        x[2 * t + 1] += mw
    for line in range(angled, len(flow)):
        s, t, share = grid.source[line], grid.target[line], grid.efficiency[line]
        spread = share * price[t] - price[s]
        flow[line] = lines.mw[line] + (spread - lines.price[line]) / lines.penalty[line]
        x[2 * s + 1] -= flow[line]
        x[2 * t + 1] += share * flow[line]
    for bus in range(size):
        x[2 * bus] *= grid.has_angle[bus]
        x[2 * bus + 1] += buses.mw[bus] + (price[bus] - buses.price[bus]) / buses.penalty[bus]
    solve(matrix.factor, x)

    export = buses.projected_mw
    for bus in range(size):
        angle[bus] += x[2 * bus]
        price[bus] += x[2 * bus + 1]
        export[bus] = 0.0
    for line in range(angled):
        across = angle[grid.source_angle[line]] - angle[grid.target_angle[line]]
        mw = grid.susceptance[line] * (across - grid.shift[line])
        flow[line] = mw
        toll[line] = lines.price[line] + lines.penalty[line] * (mw - lines.mw[line])
        export[grid.source[line]] += mw
        export[grid.target[line]] -= mw
    for line in range(angled, len(flow)):
        s, t, share = grid.source[line], grid.target[line], grid.efficiency[line]
        flow[line] += (share * x[2 * t + 1] - x[2 * s + 1]) / lines.penalty[line]
        toll[line] = share * price[t] - price[s]
        export[s] += flow[line]
        export[t] -= share * flow[line]
