"""The agent: one bus or many, each with its own levels, costs and observations."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridshift.agents.policies import Policy
from gridshift.model.arrays import Floats
from gridshift.model.decision import Offers
from gridshift.model.system import Sites
from gridshift.solvers.bus import BusProblems, Choices, Layout
from gridshift.solvers.curve import Curves
from gridshift.solvers.messages import Queries, Replies, reply


@dataclass(frozen=True, eq=False)
class Charter:
    """All that an agent is given when it starts."""

    sites: Sites
    reach: Floats  # see Network.reach
    hours: float
    policy: Policy
    neighbours: int  # pieces to send on each side of the one asked for


class Opening(NamedTuple):
    """The first replies of a period. Price limits are told only by buses on unlimited lines."""

    replies: Replies | None
    floor: Floats
    cap: Floats


class Settlement(NamedTuple):
    """What the buses do with the inflow that they were given, for the record."""

    move: Floats
    level: Floats
    generation_mw: Floats
    imbalance_mw: Floats
    residual_mw: Floats
    price: Floats
    cost: Floats
    objective: Floats
    bound: Floats


@dataclass
class _Period:
    level: Floats
    problems: BusProblems
    curves: Curves
    fixed: Choices  # what `curves` is built on
    found: Choices  # what the last settlement chose
    next_level: Floats


class BusGroup:
    """Buses that answer the coordinator. Calls name their period, and repeating one is harmless.

    The same class runs inside a Ray actor and in the coordinator's process.
    """

    def __init__(self, charter: Charter) -> None:
        self._charter = charter
        self._layout = Layout(charter.sites, charter.reach, charter.hours)
        self._periods: dict[int, _Period] = {}

    def serve(self, method: str, arguments: tuple[Any, ...]) -> tuple[Any, float]:
        """Run one of the methods below; return its reply, and the seconds that it took."""
        started = time.perf_counter()
        return getattr(self, method)(*arguments), time.perf_counter() - started

    def open(self, period: int, queries: Queries | None, level: Floats | None = None) -> Opening:
        """Observe a period and build its curves, by default from the last one's final levels."""
        charter, storage = self._charter, self._charter.sites.storage
        if level is None:
            level = self._periods[period - 1].next_level if period else storage.initial_level
        offers = charter.policy.offers(storage, level)
        problems = BusProblems(self._layout, charter.sites.observe(period), offers)
        fixed = problems.free if queries is None else problems.alone_fixed()
        curves = problems.curves(fixed)
        self._periods[period] = _Period(level, problems, curves, fixed, fixed, level)
        self._periods.pop(period - 2, None)
        told = np.isinf(charter.reach)
        replies = None if queries is None else self.ask(period, queries)
        return Opening(replies, curves.floor[told], curves.cap[told])

    def ask(self, period: int, queries: Queries) -> Replies:
        """Send the pieces of the curves that the queries fall on."""
        return reply(self._periods[period].curves, queries, self._charter.neighbours)

    def settle(self, period: int, inflow: Floats) -> Settlement:
        """Act optimally for an inflow. A period's last settlement is the one that holds."""
        now, storage = self._periods[period], self._charter.sites.storage
        done, now.found = now.problems.solve(inflow)
        level = storage.retention * now.level + done.move
        now.next_level = np.minimum(np.maximum(level, storage.min_level), storage.max_level)
        imbalance = now.problems.seen.imbalance_mw
        return Settlement(done.move, now.next_level, done.generation_mw, imbalance, *done[2:])

    def turn(
        self, period: int, inflow: Floats, queries: Queries | None
    ) -> tuple[Settlement, Opening]:
        """Settle a period and open the next, in one call."""
        return self.settle(period, inflow), self.open(period + 1, queries)

    def fix(self, period: int, queries: Queries) -> Replies:
        """Hold the bent units to what the last settlement chose, and reply from the new curves."""
        now = self._periods[period]
        now.fixed = Choices(
            np.where(now.fixed.direction != 0, now.fixed.direction, now.found.direction),
            np.where(now.fixed.mode >= 0, now.fixed.mode, now.found.mode),
        )
        now.curves = now.problems.curves(now.fixed)
        return self.ask(period, queries)

    def disclose(self, period: int) -> Offers:
        """Give the offers away, for the check or a centralized solve. ADMM never asks for them."""
        return self._periods[period].problems.offers
