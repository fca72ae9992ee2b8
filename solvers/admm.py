"""ADMM over the line flows, for problem (8) with the buses' curves known only by asking."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridshift.model.arrays import Floats
from gridshift.model.network import Network
from gridshift.model.scale import Scale
from gridshift.solvers import steps
from gridshift.solvers.interior import interior_flow
from gridshift.solvers.messages import Queries, Replies, whole_curves
from gridshift.solvers.penalties import ADAPT_EVERY, Penalties
from gridshift.solvers.pieces import (
    Crossings,
    Pieces,
    confine,
    crossings,
    first_pieces,
    learn,
    look_up,
)
from gridshift.solvers.projection import Projection, Side, project, refactor

# Some of the replies may be missing. None means that no more will come, and voids the bounds.
Ask = Callable[[Queries], Replies | None]
Watch = Callable[[float, float], None]

HOLDING_PRICE = 1e4  # in typical prices: what it takes to move a bus beyond what is known of it


class Solved(NamedTuple):
    """The best feasible flow found, with bounds on the optimum. Money is per period."""

    flow_mw: Floats
    price: Floats
    lower_bound: float
    upper_bound: float
    iterations: int


@dataclass
class _Certificate:
    """The best bounds so far, with the flow and the prices that prove them."""

    flow: Floats
    price: Floats
    lower: float = -np.inf
    upper: float = np.inf
    margin: float = 0.0  # the share of each line limit that the iterates keep clear of


class Admm:
    """The coordinator's solver for one network. Each solve starts from the one before.

    `fixed_penalty`, a multiple of the typical price over the typical power, makes it the textbook
    method: one penalty for everything, and every bus asked in every iteration.
    """

    def __init__(
        self, network: Network, scale: Scale, hours: float, fixed_penalty: float | None = None
    ) -> None:
        self._scale, self._hours, self._plain = scale, hours, fixed_penalty is not None
        self._projection = projection = Projection(network)
        self._place, self._all_lines = np.argsort(projection.buses), len(network.source)
        self._limits = steps.Limits(
            network.min_mw[projection.lines],
            network.max_mw[projection.lines],
            network.cost[projection.lines],
            interior_flow(network, projection, scale.power_mw),
            network.reach()[projection.buses],
        )
        self._penalty = scale.price / scale.power_mw * (fixed_penalty or 1.0)
        size = network.buses
        self._buses = buses = Side(*np.zeros((5, size)))
        self._lines = lines = Side(*np.zeros((5, len(projection.lines))))
        self._angle = angle = np.zeros(size)
        self._warm = buses.mw, buses.price, buses.projected_price, angle, lines.mw, lines.price
        self._proximal = crossings(size, buses.penalty)
        self._conjugate = crossings(size, np.zeros(size))._replace(price=buses.projected_price)
        self._value = crossings(size, np.full(size, np.inf))
        self._compile()

    def state(self) -> tuple[Floats, ...]:
        """Return a copy of what one solve hands to the next: the warm start."""
        return tuple(array.copy() for array in self._warm)

    def queries(self) -> Queries:
        """Return the first query to each bus, in the buses' own order."""
        place, buses = self._place, self._buses
        penalty = np.full(len(place), self._penalty)
        return Queries(np.arange(len(place)), buses.mw[place], buses.price[place], penalty)

    def restore(self, state: Sequence[Floats]) -> None:
        """Go back to an earlier `state`, or with an empty one to a cold start."""
        for index, array in enumerate(self._warm):
            array[:] = state[index] if state else 0.0

    def solve(
        self,
        opening: Replies,
        ask: Ask,
        tol: float,
        max_iterations: int,
        watch: Watch | None = None,
        time_is_up: Callable[[], bool] = lambda: False,
    ) -> Solved:
        """Iterate from the replies to `queries` until the gap is within `tol`, or time is up.

        `watch` is shown each iteration's own lower and upper bound, and changes no iterate.
        A bus whose reply is missing keeps its last answer, and holds up the certificate.
        """
        grid, matrix = self._projection.grid, self._projection.matrix
        buses, lines, limits, proximal = self._buses, self._lines, self._limits, self._proximal
        penalties = Penalties(buses.penalty, lines.penalty, self._penalty, fixed=self._plain)
        refactor(grid, matrix, buses.penalty, lines.penalty)
        pieces, best = self._begin(opening)
        flow, curvature = np.zeros((2, len(lines.mw)))
        close = False
        for iteration in range(1, max_iterations + 1):
            project(grid, matrix, buses, lines, self._angle)
            steps.pose(buses, proximal)
            if watch:
                watch(*self._bounds(pieces, ask, flow)[:2])
            # A certificate takes two more answers from each bus, so it waits until it may hold.
            regular = iteration % ADAPT_EVERY == 0
            last = time_is_up()
            if last or (regular and close) or iteration % 50 == 0 or iteration > max_iterations - 3:
                if self._certify(best, flow, *self._bounds(pieces, ask, flow), tol) or last:
                    break
            else:
                self._answer(pieces, ask, proximal)
            apart, objective = steps.advance(buses, lines, proximal, limits, best.margin, curvature)
            close = self._scale.relative(apart * self._hours, objective * self._hours) <= 10 * tol
            if penalties.update(iteration, proximal.found[:, 3], curvature):
                refactor(grid, matrix, buses.penalty, lines.penalty)
        flow_mw = np.zeros(self._all_lines)
        flow_mw[self._projection.lines] = best.flow
        return Solved(flow_mw, best.price[self._place], best.lower, best.upper, iteration)

    def audit(self, opening: Replies, ask: Ask) -> tuple[float, Floats]:
        """Return the lower bound at the last iterate, and its prices, from complete replies."""
        self._answer(first_pieces(opening, self._place), ask, self._conjugate)
        return self._lower()[0], self._conjugate.found[self._place, 1]

    def _begin(self, opening: Replies) -> tuple[Pieces, _Certificate]:
        """Move each bus from its last answer onto its new curve."""
        buses, limits, proximal = self._buses, self._limits, self._proximal
        pieces = first_pieces(opening, self._place)
        proximal.mw[:], proximal.price[:] = buses.mw, buses.price
        look_up(pieces, proximal)
        buses.mw[:], buses.price[:] = proximal.found[:, 0], proximal.found[:, 1]
        safe = np.clip(0.0, limits.low, limits.high)
        safe[: len(limits.interior)] = limits.interior
        return pieces, _Certificate(safe, buses.price.copy())

    def _bounds(self, pieces: Pieces, ask: Ask, flow: Floats) -> tuple[float, float, float]:
        """Make `flow` feasible, and answer all three queries; return both bounds and the rent."""
        lines, limits, value, hours = self._lines, self._limits, self._value, self._hours
        line_cost = steps.make_feasible(self._projection.grid, lines, limits, flow, value.mw)
        misses = self._answer(pieces, ask, self._proximal, value, self._conjugate)
        upper = np.inf if misses[1] else float(value.found[:, 2].sum() + line_cost) * hours
        lower, rent = (-np.inf, 0.0) if misses[2] else self._lower()
        return lower, upper, rent

    def _lower(self) -> tuple[float, float]:
        lower, rent = steps.lower_bound(
            self._buses, self._lines, self._conjugate, self._limits, self._scale.power_mw
        )
        return lower * self._hours, rent * self._hours

    def _certify(
        self, best: _Certificate, flow: Floats, lower: float, upper: float, rent: float, tol: float
    ) -> bool:
        """Improve the bounds with this iteration's; say whether they are within `tol`."""
        scale = self._scale
        if upper < best.upper or best.upper == np.inf:
            best.upper, best.flow[:] = upper, flow
        if lower > best.lower:
            best.lower, best.price[:] = lower, self._conjugate.found[:, 1]
        if lower == -np.inf:
            return False
        # Pulling a flow back within its limits unbalances every bus. So the iterates aim a little
        # inside them, by as much as costs half the tolerance in congestion rent.
        best.margin = min(0.5 * tol / max(scale.relative(rent, best.lower), 1.0), 1e-3)
        return scale.relative(best.upper - best.lower, best.upper) <= 0.999 * tol

    def _answer(self, pieces: Pieces, ask: Ask, *wanted: Crossings) -> list[int]:
        """Answer from known pieces, asking in one round for any others; count what stays open."""
        misses = [look_up(pieces, each) for each in wanted]
        if not (self._plain or any(misses)):
            return misses
        rows = []
        for each, count in zip(wanted, misses, strict=True):
            bus = self._place if self._plain else each.missed[:count]
            rows.append((bus, each.mw[bus], each.price[bus], each.penalty[bus]))
        bus, *line = map(np.concatenate, zip(*rows, strict=True))
        if (replies := ask(Queries(self._projection.buses[bus], *line))) is None:
            confine(pieces, HOLDING_PRICE * self._scale.price)
        else:
            learn(pieces, replies, self._place)
        return [count and look_up(pieces, each) for each, count in zip(wanted, misses, strict=True)]

    def _compile(self) -> None:
        """Iterate on level curves and forget it, so that no period waits for the compiler."""

        def level(queries: Queries) -> Replies:
            return whole_curves(queries.bus, np.zeros((len(queries.bus), 1, 3)))

        self.solve(level(self.queries()), level, -1.0, ADAPT_EVERY)
        confine(first_pieces(level(self.queries()), self._place), 0.0)
        self.restore(())
