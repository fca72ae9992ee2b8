"""The worth of stored energy, by dynamic programming over paths of prices.

A unit's range of levels is cut into equal cells, each with the worth of one MWh in it, and its
ratings into cells of the same size, each with its price. The best trade in one slot then has a
closed form: sort all of those cells together, and drop as many from each end as it may trade.
"""

import numpy as np

from gridshift.agents.learned_notes import BLOCKS
from gridshift.model.arrays import Floats
from gridshift.model.devices import Storage

CELLS = 24


def cell_values(
    storage: Storage, prices: Floats, periods: list[int], persistence: Floats, final: Floats
) -> Floats:
    """Return the worth of a MWh in each cell of each unit, from the lowest cell up.

    `prices` is by unit, slot, path and block, and the slots have the given numbers of `periods`.
    After each slot the future stays on its path with the chance `persistence`, and otherwise jumps
    to any path. At 0 that is the exact programme for independent prices; at 1, the mean of perfect
    foresight on each path. `final` is the worth after the last slot, from the highest cell down.
    """
    units, _, paths, _ = prices.shape
    size = storage.max_level - storage.min_level
    cell = np.where(size > 0, size, np.inf) / CELLS
    spans = np.array(periods) / cell[:, None]
    sold = prices[..., BLOCKS - 1 :: -1] * storage.discharge_efficiency[:, None, None, None]
    bought = prices[..., BLOCKS:] / storage.charge_efficiency[:, None, None, None]
    sold = _cells(sold, -storage.min_move[:, None] * spans, -np.inf)
    bought = _cells(bought, storage.max_move[:, None] * spans, np.inf)
    first = sold.shape[-1]
    held = slice(first, first + CELLS)
    table = np.concatenate([sold, np.empty((*sold.shape[:3], CELLS)), bought], axis=-1)

    stay = persistence[:, None, None]
    jump = (1 - stay) / paths
    leaks = {count: _Leak(storage, cell, count, first, table.shape) for count in set(periods)}
    leaky = bool((storage.retention < 1).any())
    value = np.broadcast_to(final[:, None], (units, paths, CELLS))
    for slot in reversed(range(len(periods))):
        merged = table[slot]
        np.add(stay * value, jump * value.sum(axis=1, keepdims=True), out=merged[..., held])
        merged.sort()
        value = leaks[periods[slot]].applied(merged, held) if leaky else merged[..., held]
    mean: Floats = value.sum(axis=1)[:, ::-1] / paths
    return mean


def _cells(prices: Floats, rating: Floats, unused: float) -> Floats:
    """Spread blocks over the cells of a rating, by slot, unit and path; pad with `unused`.

    A part of a cell counts as a whole one on that share of the paths.
    """
    units, slots, paths, _ = prices.shape
    count = min(int(np.ceil(rating.max())), CELLS)
    offset = ((np.arange(paths) + 0.5) / paths * 11 + np.arange(slots)[:, None] * 0.6180339887) % 1
    place = (offset[:, :, None] + np.arange(count))[:, None]
    per_cell = BLOCKS / np.maximum(rating.T, 1e-9)
    block = np.minimum(place * per_cell[:, :, None, None], BLOCKS).astype(np.int64)
    padded = np.full((slots, units, paths, BLOCKS + 1), unused)
    padded[..., :BLOCKS] = prices.transpose(1, 0, 2, 3)
    rows = np.arange(0, padded.size, BLOCKS + 1).reshape(slots, units, paths, 1)
    return padded.take(rows + block)


class _Leak:
    """Reads each cell's worth at the level that standing losses take it to within a slot."""

    def __init__(
        self, storage: Storage, cell: Floats, periods: int, first: int, shape: tuple[int, ...]
    ) -> None:
        _, units, paths, width = shape
        self._kept = np.array([kept**periods for kept in storage.retention.tolist()])[:, None, None]
        above = np.arange(CELLS)  # cells above this one
        level = (storage.max_level / cell)[:, None, None] - above - 0.5
        place = np.clip(above + (1 - self._kept) * level, -CELLS, 2 * CELLS)
        below = np.floor(place)
        self._share = place - below
        rows = np.arange(units * paths).reshape(units, paths, 1) * width
        self._ends = [
            rows + np.clip(below.astype(np.int64) + first + side, 0, width - 1) for side in (0, 1)
        ]

    def applied(self, merged: Floats, held: slice) -> Floats:
        """Return the worth before the losses, given the sorted cells after them."""
        finite = np.isfinite(merged)
        least = merged.min(axis=-1, keepdims=True, where=finite, initial=np.inf)
        most = merged.max(axis=-1, keepdims=True, where=finite, initial=-np.inf)
        merged = np.minimum(np.maximum(merged, least), most)
        upper, lower = (merged.take(end) for end in self._ends)
        return self._kept * (upper + self._share * (lower - upper))
