"""A sparse L D L^T factorisation whose entries are 2 x 2 blocks, refactored with numbers only."""

from typing import NamedTuple

import numpy as np
import qdldl
from scipy import sparse

from gridshift.model.arrays import Floats, Ints
from gridshift.solvers.compiled import compiled

# Unsigned offsets spare the inner loops a test for negative indices.
_1, _2, _3 = np.uint64(1), np.uint64(2), np.uint64(3)


class Factor(NamedTuple):
    """L by columns, below its unit diagonal.

    `blocks` has four numbers a block, row by row: first the diagonal, then the rest. It holds the
    lower triangle of the matrix before `factorise`, and D^-1 and L after.
    """

    start: Ints
    row: Ints
    blocks: Floats


def analyse(size: int, rows: Ints, columns: Ints) -> tuple[Ints, Factor]:
    """Return an elimination order with little fill for a symmetric pattern, and room for L."""
    pattern = sparse.csc_matrix((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    degree = np.asarray(pattern.sum(axis=0)).ravel()
    lower, _, order = qdldl.Solver(sparse.diags(2.001 * degree + 1).tocsc() - pattern).factors()
    lower.sort_indices()
    start, row = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
    return order.astype(np.int64), Factor(start, row, np.zeros(4 * (size + len(row))))


def block_at(factor: Factor, rows: Ints, columns: Ints) -> Ints:
    """Return the numbers of blocks on or below the diagonal."""
    size = len(factor.start) - 1
    keys = np.repeat(np.arange(size), np.diff(factor.start)) * size + factor.row
    return np.where(rows == columns, rows, size + np.searchsorted(keys, columns * size + rows))


@compiled
def _kept(entry: float) -> float:
    """Drop fill that has decayed to nothing, before it turns subnormal and slows the processor."""
    return entry if abs(entry) > 1e-100 else 0.0


@compiled
def factorise(factor: Factor) -> None:
    """Factor in place, one column at a time."""
    start, row, a, size = factor.start, factor.row, factor.blocks, len(factor.start) - 1
    for j in range(size):
        d = 4 * j
        inverse = 1 / (a[d] * a[d + 3] - a[d + 2] * a[d + 2])
        p, q, r = a[d + 3] * inverse, -a[d + 2] * inverse, a[d] * inverse
        a[d], a[d + 1], a[d + 2], a[d + 3] = p, q, q, r
        # Later rows first, so that each update finds the rows under it already scaled.
        for first in range(start[j + 1] - 1, start[j] - 1, -1):
            k, i = 4 * (size + first), row[first]
            b0, b1, b2, b3 = _kept(a[k]), _kept(a[k + 1]), _kept(a[k + 2]), _kept(a[k + 3])
            l0, l1, l2, l3 = b0 * p + b1 * q, b0 * q + b1 * r, b2 * p + b3 * q, b2 * q + b3 * r
            a[k], a[k + 1], a[k + 2], a[k + 3] = l0, l1, l2, l3
            a[4 * i] -= l0 * b0 + l1 * b1
            a[4 * i + 2] -= l2 * b0 + l3 * b1
            a[4 * i + 3] -= l2 * b2 + l3 * b3
            into = start[i]
            for second in range(first + 1, start[j + 1]):
                while row[into] != row[second]:
                    into += 1
                s, t = np.uint64(4 * (size + second)), np.uint64(4 * (size + into))
                l0, l1, l2, l3 = a[s], a[s + _1], a[s + _2], a[s + _3]
                a[t] -= l0 * b0 + l1 * b1
                a[t + _1] -= l0 * b2 + l1 * b3
                a[t + _2] -= l2 * b0 + l3 * b1
                a[t + _3] -= l2 * b2 + l3 * b3
                into += 1


@compiled
def solve(factor: Factor, x: Floats) -> None:
    """Solve in place; `x` has two numbers for each block row."""
    start, row, a, size = factor.start, factor.row, factor.blocks, len(factor.start) - 1
    for j in range(size):
        x0, x1 = x[2 * j], x[2 * j + 1]
        for entry in range(start[j], start[j + 1]):
            k, i = np.uint64(4 * (size + entry)), np.uint64(2 * row[np.uint64(entry)])
            x[i] -= a[k] * x0 + a[k + _1] * x1
            x[i + _1] -= a[k + _2] * x0 + a[k + _3] * x1
        x[2 * j] = a[4 * j] * x0 + a[4 * j + 1] * x1
        x[2 * j + 1] = a[4 * j + 2] * x0 + a[4 * j + 3] * x1
    for j in range(size - 1, -1, -1):
        x0, x1 = x[2 * j], x[2 * j + 1]
        for entry in range(start[j + 1] - 1, start[j] - 1, -1):
            k, i = np.uint64(4 * (size + entry)), np.uint64(2 * row[np.uint64(entry)])
            x0 -= a[k] * x[i] + a[k + _2] * x[i + _1]
            x1 -= a[k + _1] * x[i] + a[k + _3] * x[i + _1]
        x[2 * j], x[2 * j + 1] = x0, x1
