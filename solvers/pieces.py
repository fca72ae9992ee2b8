"""The pieces of the buses' curves that the coordinator has been told of in this period.

Every answer is computed here, from its piece, whether the piece is new or was known. So the
iterates do not depend on what was asked, or on where a bus runs.
"""

from typing import NamedTuple

import numpy as np

from gridshift.model.arrays import Floats, Ints
from gridshift.solvers.compiled import compiled
from gridshift.solvers.messages import Replies


class Pieces(NamedTuple):
    """Room for every bus's vertices, with NaN for those not seen."""

    first: Ints
    vertices: Floats


class Crossings(NamedTuple):
    """One query for each bus, as in `Queries`, with room for the answers."""

    mw: Floats
    price: Floats
    penalty: Floats
    found: Floats  # by bus: MW, price, objective per hour, and the piece's slope
    missed: Ints  # scratch: the buses whose piece is not known


def crossings(size: int, penalty: Floats) -> Crossings:
    """Make room for queries with the given penalties, which are shared and not copied."""
    return Crossings(
        np.zeros(size), np.zeros(size), penalty, np.zeros((size, 4)), np.zeros(size, np.int64)
    )


def first_pieces(opening: Replies, place: Ints) -> Pieces:
    """Start a period from one reply for each bus; `place` numbers the buses as ADMM does."""
    first = np.zeros(len(place) + 1, dtype=np.int64)
    first[place[opening.runs[:, 0]] + 1] = opening.runs[:, 1]
    pieces = Pieces(np.cumsum(first), np.full((first.sum(), 3), np.nan))
    learn(pieces, opening, place)
    return pieces


@compiled
def learn(pieces: Pieces, replies: Replies, place: Ints) -> None:
    """Keep the vertices of some replies."""
    sent = 0
    for run in replies.runs:
        start = pieces.first[place[run[0]]] + run[2]
        for vertex in range(start, start + run[3]):
            for column in range(3):
                pieces.vertices[vertex, column] = replies.vertices[sent, column]
            sent += 1


@compiled
def confine(pieces: Pieces, steep: float) -> None:
    """Make do without the unseen pieces: bridge them, and keep each bus within what is known.

    Leaving that costs `steep` more. The curves then give a sound action, and no true bound.
    """
    v = pieces.vertices
    for bus in range(len(pieces.first) - 1):
        first, end = pieces.first[bus], pieces.first[bus + 1]
        seen = first + np.flatnonzero(~np.isnan(v[first:end, 0]))
        for vertex in range(first, end):
            if np.isnan(v[vertex, 0]):
                v[vertex] = v[max(vertex - 1, seen[0])]
        v[first : seen[0], 1] -= steep
        v[seen[-1] + 1 : end, 1] += steep


@compiled
def look_up(pieces: Pieces, asked: Crossings) -> int:
    """Answer the queries that lie on known pieces; list the others and return their number.

    A missed query keeps its last answer. One with no penalty, at a price that the bus never
    reaches, is answered with the nearer end of the curve.
    """
    v, found, misses = pieces.vertices, asked.found, 0
    for bus in range(len(asked.mw)):
        mw, price, across, up = asked.mw[bus], asked.price[bus], asked.penalty[bus], 1.0
        if across == np.inf:
            across, up = 1.0, 0.0
        first, end = pieces.first[bus], pieces.first[bus + 1]
        left, before, after = first - 1, 0.0, 0.0
        for vertex in range(first, end):
            after = across * (v[vertex, 0] - mw) + up * (v[vertex, 1] - price)
            if after <= 0:
                left, before = vertex, after
            elif after > 0:  # neither test holds for a vertex not seen
                break
        if left + 1 < end and np.isnan(v[left + 1, 0]):
            asked.missed[misses] = bus
            misses += 1
            continue
        if left < first or left + 1 == end:
            left, key = (first, after) if left < first else (left, before)
            beyond, rise, slope = (-key / across if across > 0 else 0.0), 0.0, 0.0
        else:
            width, height = v[left + 1, 0] - v[left, 0], v[left + 1, 1] - v[left, 1]
            share = before / (before - after)
            beyond, rise, slope = share * width, share * height, height / width
        found[bus, 0] = v[left, 0] + beyond
        found[bus, 1] = v[left, 1] + rise
        found[bus, 2] = v[left, 2] + beyond * (v[left, 1] + rise / 2)
        found[bus, 3] = slope
    return misses
