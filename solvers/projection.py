"""Step 1 of ADMM: the weighted projection onto the flows that obey Kirchhoff's laws.

Each bus has two unknowns, its angle and its price. Taken in those pairs, the optimality conditions
have the sparsity of the network itself, and are not squared as the normal equations in the angles
are. They are factored as L D L^T with 2 x 2 pivots, which stay far from singular however unequal
the penalties become. Scalar pivots, as in qdldl, do not; it supplies the order and the pattern.
"""

from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridshift.model.arrays import Floats, Ints
from gridshift.model.network import Network
from gridshift.solvers.compiled import compiled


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


class Factor(NamedTuple):
    """L by columns, below its unit diagonal. `blocks` holds D^-1, then L, four numbers each."""

    start: Ints
    row: Ints
    blocks: Floats
    fixed: Floats  # the part of the matrix that no penalty changes
    slot: Ints  # where each penalty adds to the matrix,
    weight: Floats  # how much,
    line: Ints  # and whose it is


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

        self.buses, start, row = _ordering(size, fixed + varying)
        place = np.argsort(self.buses)
        keys = np.repeat(np.arange(size), np.diff(start)) * size + row

        def located(entries: list[tuple[Ints, Ints, int, Floats, Ints]]) -> list[np.ndarray]:
            found = []
            for first, second, corner, value, line in entries:
                i, j = place[first], place[second]
                block = np.where(i == j, i, size + np.searchsorted(keys, j * size + i))
                kept = (i >= j) & (value != 0)
                found.append(((4 * block + corner)[kept], value[kept], line[kept]))
            return [np.concatenate(column) for column in zip(*found, strict=True)]

        slot, value, _ = located(fixed)
        matrix = np.bincount(slot, value, 4 * (size + len(row))).astype(float)
        matrix[4 * place[~has_angle]] = 1.0
        slot, weight, line = located(varying)
        self.factor = Factor(start, row, matrix.copy(), matrix, slot, weight, line)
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
) -> list[tuple[Ints, Ints, int, Floats, Ints]]:
    """Return each line's outer product, as (row bus, column bus, corner, value, line)."""
    return [
        (i, j, 2 * row + column, a * b, first_line + np.arange(len(a)))
        for i, row, a in left
        for j, column, b in right
    ]


def _ordering(size: int, entries: list[tuple[Ints, Ints, int, Floats, Ints]]) -> tuple[Ints, ...]:
    """Return an elimination order with little fill, and the pattern of L under it."""
    rows, columns = (np.concatenate([entry[axis] for entry in entries]) for axis in (0, 1))
    pattern = sparse.csc_matrix((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    degree = np.asarray(pattern.sum(axis=0)).ravel()
    lower, _, order = qdldl.Solver(sparse.diags(2.001 * degree + 1).tocsc() - pattern).factors()
    lower.sort_indices()
    return tuple(np.asarray(a, dtype=np.int64) for a in (order, lower.indptr, lower.indices))


@compiled
def refactor(grid: Grid, factor: Factor, bus_penalty: Floats, line_penalty: Floats) -> None:
    """Factor the matrix for new penalties, numbers only."""
    start, row, a = factor.start, factor.row, factor.blocks
    size, angled = len(bus_penalty), len(grid.susceptance)
    for entry in range(len(a)):
        a[entry] = factor.fixed[entry]
    for entry in range(len(factor.slot)):
        line = factor.line[entry]
        scale = line_penalty[line] if line < angled else -1 / line_penalty[line]
        a[factor.slot[entry]] += scale * factor.weight[entry]
    for j in range(size):
        d = 4 * j
        p, q, r = a[d], a[d + 2], a[d + 3] - 1 / bus_penalty[j]
        inverse = 1 / (p * r - q * q)
        p, q, r = r * inverse, -q * inverse, p * inverse
        a[d], a[d + 1], a[d + 2], a[d + 3] = p, q, q, r
        # Later rows first, so that each update reads the rows above it before they are scaled.
        for first in range(start[j + 1] - 1, start[j] - 1, -1):
            k, i = 4 * (size + first), row[first]
            b0, b1, b2, b3 = a[k], a[k + 1], a[k + 2], a[k + 3]
            l0, l1, l2, l3 = b0 * p + b1 * q, b0 * q + b1 * r, b2 * p + b3 * q, b2 * q + b3 * r
            a[k], a[k + 1], a[k + 2], a[k + 3] = l0, l1, l2, l3
            a[4 * i] -= l0 * b0 + l1 * b1
            a[4 * i + 2] -= l2 * b0 + l3 * b1
            a[4 * i + 3] -= l2 * b2 + l3 * b3
            into = start[i]
            for second in range(first + 1, start[j + 1]):
                while row[into] != row[second]:
                    into += 1
                s, t = 4 * (size + second), 4 * (size + into)
                l0, l1, l2, l3 = a[s], a[s + 1], a[s + 2], a[s + 3]
                a[t] -= l0 * b0 + l1 * b1
                a[t + 1] -= l0 * b2 + l1 * b3
                a[t + 2] -= l2 * b0 + l3 * b1
                a[t + 3] -= l2 * b2 + l3 * b3


@compiled
def _solve(factor: Factor, x: Floats) -> None:
    start, row, a = factor.start, factor.row, factor.blocks
    size = len(start) - 1
    for j in range(size):
        x0, x1 = x[2 * j], x[2 * j + 1]
        for entry in range(start[j], start[j + 1]):
            k, i = 4 * (size + entry), 2 * row[entry]
            x[i] -= a[k] * x0 + a[k + 1] * x1
            x[i + 1] -= a[k + 2] * x0 + a[k + 3] * x1
        x[2 * j] = a[4 * j] * x0 + a[4 * j + 1] * x1
        x[2 * j + 1] = a[4 * j + 2] * x0 + a[4 * j + 3] * x1
    for j in range(size - 1, -1, -1):
        x0, x1 = x[2 * j], x[2 * j + 1]
        for entry in range(start[j], start[j + 1]):
            k, i = 4 * (size + entry), 2 * row[entry]
            x0 -= a[k] * x[i] + a[k + 2] * x[i + 1]
            x1 -= a[k + 1] * x[i] + a[k + 3] * x[i + 1]
        x[2 * j], x[2 * j + 1] = x0, x1


class Side(NamedTuple):
    """ADMM's variables for the buses, whose MW is their export, or for the lines."""

    mw: Floats  # after the proximal step
    price: Floats
    penalty: Floats
    projected_mw: Floats  # after the projection
    projected_price: Floats


@compiled
def project(grid: Grid, factor: Factor, buses: Side, lines: Side, angle: Floats) -> None:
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
    _solve(factor, x)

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
