"""Problem (7) over known periods: their programs side by side, joined by the dynamics (1).

The columns are each period's own, then the levels. The rows are each period's own, then (1).
"""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from scipy import sparse

from gridshift.model.arrays import Flags, Floats, Ints, spans
from gridshift.model.decision import Offers
from gridshift.model.devices import Storage
from gridshift.model.system import Observation
from gridshift.solvers.reference_period import Choices, Layout, Period
from gridshift.solvers.reference_program import Program


def free_offers(storage: Storage) -> Offers:
    """Allow every move and value none. A period then has one column for each unit and way."""
    move = np.column_stack([storage.min_move, storage.max_move])
    return Offers(storage.min_move, storage.max_move, move, np.zeros(move.shape))


class Horizon:
    """The program of many periods, and the way back from its solutions."""

    def __init__(self, layout: Layout, observations: Sequence[Observation], level: Floats) -> None:
        storage = layout.sites.storage
        self._energy = layout.scale.power_mw * layout.hours  # MWh in one unit of a column
        offers = free_offers(storage)
        self.periods = periods = [Period(layout, seen, offers) for seen in observations]
        self.starts = _starts([len(period.program.cost) for period in periods])
        first_rows = _starts([len(period.program.rhs) for period in periods])[:-1]

        first = self.starts[:-1] + np.array([period.first_piece for period in periods])
        self._charge: Ints = first[:, None] + np.arange(len(storage))
        self._discharge: Ints = self._charge + len(storage)
        self._actions = spans(self.starts[:-1], np.array([p.first_part for p in periods]))[0]
        self._hinges = spans(first_rows, np.array([p.hinge_prices.shape[1] for p in periods]))[0]
        self._hinge_prices = np.hstack([period.hinge_prices for period in periods])
        self._concave = _shifted([period.concave for period in periods], first_rows)

        self.program = self._join(storage, level)
        own = [period.choices for period in periods]
        first_choices = _starts([choices.count for choices in own])
        self.choices = Choices(
            int(first_choices[-1]),
            _shifted([choices.column for choices in own], self.starts[:-1]),
            _shifted([choices.choice for choices in own], first_choices[:-1]),
            np.concatenate([choices.side for choices in own]),
        )
        bends = np.array([len(period.concave) for period in periods])
        self._hinge_choices = spans(first_choices[1:] - bends, bends)[0]

    def cost(self, x: Floats) -> float:
        """Return the true cost of the actions behind `x`, in the program's units."""
        action, arguments = self._netted(x)
        parts = np.maximum([arguments[self._hinges], -arguments[self._hinges]], 0)
        return self.program.value(action) + float((self._hinge_prices * parts).sum())

    def sides(self, x: Floats) -> Flags:
        """Return the side of each choice that the actions behind `x` are on."""
        sides: Flags = np.greater_equal(*self.choices.totals(x))
        sides[self._hinge_choices] = self._netted(x)[1][self._concave] >= 0
        return sides

    def _netted(self, x: Floats) -> tuple[Floats, Floats]:
        """Keep the actions alone, each unit making its net move; add the rows' arguments."""
        action = np.zeros(len(self.program.cost))
        action[self._actions] = x[self._actions]
        both = np.minimum(x[self._charge], x[self._discharge])
        action[self._charge] -= both
        action[self._discharge] -= both
        return action, self.program.matrix @ action - self.program.rhs

    def _join(self, storage: Storage, level: Floats) -> Program:
        programs = [period.program for period in self.periods]
        count, units = self._charge.shape
        size, nothing = count * units, np.zeros(count * units)
        runs = [list(run) for _, run in groupby(programs, key=lambda own: id(own.matrix))]
        blocks = [sparse.kron(sparse.eye_array(len(run)), run[0].matrix, "coo") for run in runs]
        ways = np.concatenate([self._discharge.ravel(), self._charge.ravel()])
        moves = sparse.coo_array(
            (np.repeat([1.0, -1.0], size), (np.tile(np.arange(size), 2), ways)),
            shape=(size, self.starts[-1]),
        )
        kept = sparse.kron(sparse.eye_array(count, k=-1), sparse.diags_array(storage.retention))
        matrix = sparse.block_array(
            [[sparse.block_diag(blocks), None], [moves, sparse.eye_array(size) - kept]],
            format="csr",
        )
        matrix.eliminate_zeros()
        lowest, highest = _level_limits(storage, level, count) / self._energy
        start = np.concatenate([storage.retention * level / self._energy, nothing[units:]])

        def joined(name: str, last: Floats) -> Floats:
            return np.concatenate([*(getattr(own, name) for own in programs), last])

        return Program(
            matrix,
            joined("rhs", start),
            joined("lower", lowest.ravel()),
            joined("upper", highest.ravel()),
            joined("cost", nothing),
            joined("curvature", nothing),
            sum(own.constant for own in programs),
            joined("penalty", nothing),
            sum(own.floor for own in programs),
        )


def _level_limits(storage: Storage, level: Floats, periods: int) -> Floats:
    """Return (7d) by period and unit. A level that starts outside returns as fast as it can."""
    limits = np.tile(np.array([storage.min_level, storage.max_level])[:, None], (1, periods, 1))
    least = most = level
    for period in range(periods):
        least = storage.retention * least + storage.move_limits(least)[0]
        most = storage.retention * most + storage.move_limits(most)[1]
        if np.all((most >= storage.min_level) & (least <= storage.max_level)):
            break
        limits[0, period] = np.minimum(storage.min_level, most)
        limits[1, period] = np.maximum(storage.max_level, least)
    return limits


def _starts(sizes: list[int]) -> Ints:
    return np.cumsum([0, *sizes])


def _shifted(indices: list[Ints], starts: Ints) -> Ints:
    return np.concatenate([own + start for own, start in zip(indices, starts, strict=True)])
