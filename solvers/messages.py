"""What the coordinator asks of a bus while it solves a period, and what the bus replies."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridshift.model.arrays import Floats, Ints, spans
from gridshift.solvers.curve import Curves


class Queries(NamedTuple):
    """Where does the line through (`mw`, `price`) with slope -`penalty` cross a bus's curve?"""

    bus: Ints
    mw: Floats
    price: Floats
    penalty: Floats


class Replies(NamedTuple):
    """For each query, in any order, a run of consecutive vertices round the crossing."""

    # By reply: the bus, its curve's number of vertices, the run's first vertex, and its length.
    runs: NDArray[np.int32]
    vertices: Floats  # the runs end to end: MW, price, and objective per hour


def reply(curves: Curves, queries: Queries, neighbours: int) -> Replies:
    """Answer with the piece that each crossing lies on, and some pieces to either side of it."""
    total, passed = curves.count[queries.bus], curves.passed(*queries)
    start = np.maximum(passed - 1 - neighbours, 0)
    length = np.minimum(passed + 1 + neighbours, total) - start
    sent = spans(curves.first[queries.bus] + start, length)[0]
    runs = np.array([queries.bus, total, start, length], dtype=np.int32).T.copy()
    return Replies(runs, curves.vertices.take(sent, axis=0))
