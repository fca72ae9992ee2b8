"""ADMM over the line flows, for problem (8) with the buses' curves known only by asking."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridshift.model.arrays import Floats
from gridshift.model.network import Network
from gridshift.model.scale import Scale
from gridshift.solvers import steps
from gridshift.solvers.interior import interior_flow
from gridshift.solvers.messages import Queries, Replies
from gridshift.solvers.pieces import Crossings, Pieces, crossings, first_pieces, learn, look_up
from gridshift.solvers.projection import Projection, Side, project, refactor

Ask = Callable[[Queries], Replies]

ADAPT_EVERY = 5
LINE_SHARE = 0.3
SPREAD = 2.0**12
STEP = 1.5
DECAY = 100
CARRY = 0.5
MARGIN = 0.2
FREEZE_AFTER = 3000


class Solved(NamedTuple):
    """The best feasible flow found, with bounds on the optimum. Money is per period."""

    flow_mw: Floats
    price: Floats
    lower_bound: float
    upper_bound: float
    iterations: int


@dataclass
class _Best:
    flow: Floats
    price: Floats
    lower: float = -np.inf
    upper: float = np.inf


class Admm:
    """The coordinator's solver for one network. Each period starts from the one before."""

    def __init__(self, network: Network, scale: Scale, hours: float, plain: float | None = None):
        self._network, self._scale, self._hours, self._plain = network, scale, hours, plain
        self._projection = projection = Projection(network)
        self._place = np.argsort(projection.buses)
        self._limits = steps.Limits(
            network.min_mw[projection.lines],
            network.max_mw[projection.lines],
            network.cost[projection.lines],
            interior_flow(network, projection, scale.power_mw),
            network.reach()[projection.buses],
        )
        size = network.buses
        self._buses = Side(*np.zeros((5, size)))
        self._lines = Side(*np.zeros((5, len(projection.lines))))
        self._angle = np.zeros(size)
        self._typical = scale.price / scale.power_mw * (plain or 1.0)
        self._buses.penalty[:] = self._typical
        self._lines.penalty[:] = self._typical * (1.0 if plain else LINE_SHARE)
        self._proximal = crossings(size, self._buses.penalty)
        self._conjugate = crossings(size, np.zeros(size))._replace(
            price=self._buses.projected_price
        )
        self._value = crossings(size, np.full(size, np.inf))
        self._margin = 0.0

    def new_period(self) -> None:
        if not self._plain:
            for side, start in (
                (self._buses, self._typical),
                (self._lines, self._typical * LINE_SHARE),
            ):
                side.penalty[:] = start * (side.penalty / start) ** CARRY

    def queries(self) -> Queries:
        place, buses = self._place, self._buses
        return Queries(
            np.arange(len(place)), buses.mw[place], buses.price[place], buses.penalty[place]
        )

    def solve(self, opening: Replies, ask: Ask, tol: float, max_iterations: int) -> Solved:
        grid, factor = self._projection.grid, self._projection.factor
        buses, lines, limits, proximal = self._buses, self._lines, self._limits, self._proximal
        pieces = first_pieces(Replies(*(column[self._projection.buses] for column in opening)))
        best = _Best(np.zeros(len(lines.mw)), np.zeros(len(buses.mw)))
        proximal.mw[:], proximal.price[:] = buses.mw, buses.price
        self._answer(pieces, ask, [proximal])
        buses.mw[:], buses.price[:] = proximal.found[:, 0], proximal.found[:, 1]
        refactor(grid, factor, buses.penalty, lines.penalty)
        flow = np.zeros(len(lines.mw))
        t = self._typical
        for iteration in range(1, max_iterations + 1):
            project(grid, factor, buses, lines, self._angle)
            certify = iteration % ADAPT_EVERY == 0 or iteration == max_iterations
            if certify:
                project(grid, factor, buses, lines, self._angle)
                line_cost = steps.make_feasible(grid, lines, limits, flow, self._value.mw)
            steps.pose(buses, proximal)
            self._answer(
                pieces, ask, [proximal, self._value, self._conjugate] if certify else [proximal]
            )
            steps.advance(buses, lines, proximal, limits, self._margin)
            if not certify:
                continue
            upper = (self._value.found[:, 2].sum() + line_cost) * self._hours
            lower, rent = steps.lower_bound(
                buses, lines, self._conjugate, limits, self._scale.power_mw
            )
            lower *= self._hours
            if upper < best.upper:
                best.upper, best.flow[:] = upper, flow
            if lower > best.lower:
                best.lower, best.price[:] = lower, self._conjugate.found[:, 1]
            if self._scale.relative(best.upper - best.lower, best.upper) <= tol:
                break
            self._margin = (
                MARGIN * tol / max(self._scale.relative(rent * self._hours, best.lower), 1.0)
            )
            if not self._plain and iteration < FREEZE_AFTER:
                step = 2 ** (STEP / (1 + iteration / DECAY))
                steps.adapt(
                    buses,
                    lines,
                    proximal,
                    limits,
                    step,
                    (t / SPREAD, t * SPREAD),
                    (LINE_SHARE * t / SPREAD, LINE_SHARE * t * SPREAD),
                )
                refactor(grid, factor, buses.penalty, lines.penalty)
        flow_mw = np.zeros(len(self._network.source))
        flow_mw[self._projection.lines] = best.flow
        return Solved(flow_mw, best.price[self._place], best.lower, best.upper, iteration)

    def _answer(self, pieces: Pieces, ask: Ask, wanted: list[Crossings]) -> None:
        missed = [each.missed[: look_up(pieces, each)] for each in wanted]
        if self._plain:
            missed = [np.arange(len(self._place))] * len(wanted)
        if not any(map(len, missed)):
            return
        rows = [
            (bus, each.mw[bus], each.price[bus], each.penalty[bus])
            for each, bus in zip(wanted, missed, strict=True)
        ]
        bus, *line = map(np.concatenate, zip(*rows, strict=True))
        replies = ask(Queries(self._projection.buses[bus], *line))
        learn(pieces, bus, replies.start, replies.vertices)
        for each in wanted:
            look_up(pieces, each)
