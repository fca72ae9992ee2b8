"""What the coordinator asks of a bus while it solves a period, and what the bus replies."""

from typing import NamedTuple

import numpy as np

from gridshift.model.arrays import Floats, Ints
from gridshift.solvers.curve import Curves


class Queries(NamedTuple):
    """Where does the line through (`mw`, `price`) with slope -`penalty` cross a bus's curve?"""

    bus: Ints
    mw: Floats
    price: Floats
    penalty: Floats


class Replies(NamedTuple):
    """For each query, a few consecutive vertices round the crossing."""

    total: Ints  # the number of vertices of the whole curve
    start: Ints  # the first vertex sent; past the curve's end, the last is repeated
    vertices: Floats  # by query and vertex: MW, price, and objective per hour


def reply(curves: Curves, queries: Queries, neighbours: int) -> Replies:
    """Answer with the piece that each crossing lies on, and some pieces to either side of it."""
    count = curves.count[queries.bus]
    start = np.maximum(curves.passed(*queries) - 1 - neighbours, 0)
    sent = np.minimum(start[:, None] + np.arange(2 + 2 * neighbours), count[:, None] - 1)
    table = np.column_stack([curves.mw, curves.price, curves.cost])
    return Replies(count, start, table.take(sent + curves.first[queries.bus, None], axis=0))
