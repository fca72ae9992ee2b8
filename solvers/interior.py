"""A flow strictly within the line limits, toward which any other can be pulled to make it safe."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from gridshift.model.arrays import Floats
from gridshift.model.errors import bad_input
from gridshift.model.network import Network
from gridshift.solvers.projection import Projection, Side, project, refactor


def interior_flow(network: Network, projection: Projection, power_mw: float) -> Floats:
    """Return such a flow for the lines that follow the angles, in the projection's order."""
    grid = projection.grid
    lines = projection.lines[: len(grid.susceptance)]
    low, high = network.min_mw[lines], network.max_mw[lines]
    if not grid.shift.any() and (low < 0).all() and (high > 0).all():
        return np.zeros(len(lines))

    # With phase shifters, zero is no flow at all. Least squares nearly always finds one.
    room = np.where(np.isfinite(high - low), (high - low) / 2, power_mw)
    side = Side(*np.zeros((5, len(projection.lines))))
    buses = Side(*np.zeros((5, network.buses)))
    side.mw[: len(lines)] = np.clip(0.0, low + room, high - room)
    side.penalty[:] = 1 / power_mw**2
    side.penalty[: len(lines)] = np.where(np.isfinite(high - low), 1, 1e-4) / room**2
    buses.penalty[:] = 1e-2 / power_mw**2
    angle = np.zeros(network.buses)
    for _ in range(12):
        refactor(grid, projection.matrix, buses.penalty, side.penalty)
        for _ in range(3):
            project(grid, projection.matrix, buses, side, angle)
        flow = side.projected_mw[: len(lines)]
        tight = np.minimum(flow - low, high - flow) < room / 4
        if not tight.any():
            return flow
        side.penalty[: len(lines)][tight] *= 8
    return _widest_margin(projection, low, high, room)


def _widest_margin(projection: Projection, low: Floats, high: Floats, room: Floats) -> Floats:
    grid, each = projection.grid, np.arange(len(low))
    flows = sparse.csr_array(
        (
            np.concatenate([grid.susceptance, -grid.susceptance]),
            (np.tile(each, 2), np.concatenate([grid.source_angle, grid.target_angle])),
        ),
        shape=(len(low), len(grid.has_angle)),
    )
    offset = grid.susceptance * grid.shift
    limit = np.concatenate([high + offset, -low - offset])
    rows = sparse.hstack([sparse.vstack([flows, -flows]), np.tile(room, 2)[:, None]]).tocsr()
    finite = np.flatnonzero(np.isfinite(limit))
    cost = np.append(np.zeros(flows.shape[1]), -1.0)
    bounds = [(None, None)] * flows.shape[1] + [(None, 1.0)]
    best = linprog(cost, rows[finite], limit[finite], bounds=bounds)
    if not best.success or best.x[-1] < 1e-6:
        raise bad_input(
            "network",
            "the phase shifts and line limits leave no flow strictly within every limit",
            "Reduce the shifts or widen the limits",
        )
    return flows @ best.x[:-1] - offset
