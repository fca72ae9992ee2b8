"""The online phase of Algorithm 1, one period at a time."""

import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from gridshift.agents.group import Charter, Opening
from gridshift.coordinator.check import Checker, Verdict
from gridshift.coordinator.exchange import Exchange, Traffic
from gridshift.coordinator.hosts import Hosts, InProcess, on_ray
from gridshift.coordinator.nodes import Agent
from gridshift.coordinator.offline import Plan
from gridshift.coordinator.placement import place
from gridshift.coordinator.settings import Settings
from gridshift.model.arrays import Floats, select
from gridshift.model.decision import Decision
from gridshift.solvers.admm import Admm
from gridshift.solvers.bus import BusProblems, Layout
from gridshift.solvers.messages import Queries, Replies, reply
from gridshift.solvers.reference import Reference, Solution
from gridshift.solvers.unbounded import refuse_unbounded

# Fixing some units' directions can leave others mixed, so it is repeated, at most this often.
MAX_DIVES = 20


@dataclass(frozen=True, eq=False)
class Period:
    """The record of one finished period."""

    index: int
    decision: Decision
    gap: float
    status: str  # "optimal", "stopped" short of the tolerance, or "nonconvex" with a gap left
    iterations: int
    rounds: int
    messages: int
    bytes: int
    solve_seconds: float  # from observation to action, without the check
    bus_seconds: float  # of which the buses worked,
    messaging_seconds: float  # and messages travelled; the rest is the coordinator's
    verdict: Verdict | None
    trace: Floats | None  # on request: each iteration's lower and upper bound, on the convex hull


class Coordinator:
    """Owns the agents from entry to exit, and leads them through the periods.

    With `look_ahead`, the call that settles a period also opens the next. That saves a round,
    unless the caller then brings other levels.
    """

    def __init__(self, plan: Plan, settings: Settings, *, look_ahead: bool = True) -> None:
        self._plan, self._settings, self._look_ahead = plan, settings, look_ahead
        system = self._system = plan.system
        network, hours = system.network, system.clock.step_hours
        self._reach = network.reach()
        self._admm: Admm | None = None
        self._central: Reference | None = None
        if settings.solver == "central":
            self._central = Reference(network, system.sites, hours, plan.scale, settings.reference)
        elif network.closed.any():
            penalty = settings.penalty if settings.solver == "admm-plain" else None
            self._admm = Admm(network, plan.scale, hours, penalty)
        self._checker = (
            Checker(system, plan.scale, settings.reference, settings.tol)
            if settings.check_every
            else None
        )
        self._period, self._level = 0, system.sites.storage.initial_level
        self._opened: Opening | None = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        system, settings = self._system, self._settings
        groups = place(system.network, max(settings.actors, 1))
        charters = [
            Charter(
                system.sites.take(buses),
                self._reach[buses],
                system.clock.step_hours,
                self._plan.policy.take(select(system.sites.storage.bus, buses)[0]),
                neighbours=int(settings.solver == "admm"),
            )
            for buses in groups
        ]
        hosts: Hosts = (
            self._stack.enter_context(on_ray(charters, settings.nodes, settings.address))
            if settings.actors
            else InProcess(charters)
        )
        self._hosts = hosts
        self._exchange = Exchange(system, groups, hosts)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def agents(self) -> list[Agent]:
        """Ask each actor where it runs and what memory it holds. In process there are none."""
        return self._hosts.agents()

    def step(self, *, level: Floats | None = None, trace: bool = False) -> Period:
        """Decide the next period, from the given levels if any, and check it if it is due."""
        period, exchange, settings = self._period, self._exchange, self._settings
        exchange.traffic = Traffic()
        if level is not None:
            self._level, self._opened = level, None
        warm = [array.copy() for array in self._admm.state()] if trace and self._admm else None
        started = time.perf_counter()
        opening = self._opened or exchange.open(period, self._first_queries(), level)
        self._opened = None
        network = self._system.network
        refuse_unbounded(network, self._system.sites.names, period, opening.floor, opening.cap)
        solution, iterations, converged = None, 0, True
        if self._central:
            decision, solution = self._solve_centrally(self._central)
        elif self._admm and opening.replies:
            decision, iterations, converged = self._solve_by_admm(self._admm, opening.replies)
        else:
            decision = self._settle(np.zeros(len(network.source)))
        seconds, traffic = time.perf_counter() - started, replace(exchange.traffic)

        verdict = None
        if self._checker and (trace or period % settings.check_every == 0):
            seen, offers = self._system.sites.observe(period), exchange.disclose(period)
            verdict = self._checker.check(seen, offers, self._level, decision, solution)
        bounds = self._trace(warm) if warm else None
        self._period, self._level = period + 1, decision.level
        gap = self._gap(decision)
        status = "optimal" if gap <= settings.tol else "nonconvex" if converged else "stopped"
        counts = iterations, traffic.rounds, traffic.messages, traffic.bytes
        times = seconds, traffic.bus_seconds, traffic.waiting_seconds - traffic.bus_seconds
        return Period(period, decision, gap, status, *counts, *times, verdict, bounds)

    def _trace(self, warm: list[Floats]) -> Floats:
        """Repeat this period's first solve in process, with both bounds at every iteration."""
        admm, system, settings = self._admm, self._system, self._settings
        assert admm is not None
        layout = Layout(system.sites, self._reach, system.clock.step_hours)
        seen, offers = system.sites.observe(self._period), self._exchange.disclose(self._period)
        problems = BusProblems(layout, seen, offers)
        ask = partial(reply, problems.curves(problems.alone_fixed()), neighbours=1)
        bounds: list[tuple[float, float]] = []
        after = [array.copy() for array in admm.state()]
        admm.restore(warm)
        limits = settings.tol, settings.max_iterations
        admm.solve(ask(admm.queries()), ask, *limits, lambda *both: bounds.append(both))
        admm.restore(after)
        return np.array(bounds)

    def _solve_by_admm(self, admm: Admm, replies: Replies) -> tuple[Decision, int, bool]:
        """Solve the convex hull, then fix the directions of mixed units and solve again."""
        tol, budget = self._settings.tol, self._settings.max_iterations
        ask = partial(self._exchange.ask, self._period)
        solved = hull = admm.solve(replies, ask, tol, budget)
        best = latest = self._settle(hull.flow_mw, hull.price, hull.lower_bound)
        iterations = hull.iterations
        for _ in range(MAX_DIVES):
            mixed = self._plan.scale.relative(latest.objective - solved.upper_bound, best.objective)
            if self._gap(best) <= tol or mixed <= 1e-3 * tol or iterations >= budget:
                break
            replies = self._exchange.fix(self._period, admm.queries())
            solved = admm.solve(replies, ask, tol, budget - iterations)
            latest = self._settle(solved.flow_mw, solved.price, hull.lower_bound)
            best = min(best, latest, key=lambda decision: decision.objective)
            iterations += solved.iterations
        if best is not latest:
            best = self._settle(best.flow_mw, best.price, hull.lower_bound)
        return best, iterations, iterations < budget

    def _solve_centrally(self, reference: Reference) -> tuple[Decision, Solution]:
        seen, offers = (
            self._system.sites.observe(self._period),
            self._exchange.disclose(self._period),
        )
        solution = reference.solve(seen, offers)
        network = self._system.network
        flow = np.clip(solution.flow_mw, network.min_mw, network.max_mw) * network.closed
        return self._settle(flow, solution.price, solution.lower_bound), solution

    def _settle(
        self, flow: Floats, price: Floats | None = None, lower: float | None = None
    ) -> Decision:
        """Let each bus act on its inflow. A bus with no lines knows its own price and bound."""
        network, clock, period = self._system.network, self._system.clock, self._period
        inflow = network.inflow(flow)
        if self._look_ahead and period + 1 < clock.periods:
            done, self._opened = self._exchange.turn(period, inflow, self._first_queries())
        else:
            done = self._exchange.settle(period, inflow)
        carriage = float((network.cost * flow).sum()) * clock.step_hours
        objective, alone = float(done.objective.sum()) + carriage, self._reach == 0
        unproven = float((done.objective - done.bound)[alone].sum())
        return Decision(
            flow,
            done.move,
            done.level,
            done.generation_mw,
            done.imbalance_mw,
            inflow,
            done.residual_mw,
            done.price if price is None else np.where(alone, done.price, price),
            done.cost,
            float(done.cost.sum()) + carriage,
            objective,
            (objective if lower is None else lower) - unproven,
        )

    def _first_queries(self) -> Queries | None:
        return self._admm.queries() if self._admm else None

    def _gap(self, decision: Decision) -> float:
        difference = decision.objective - decision.lower_bound
        return max(self._plan.scale.relative(difference, decision.objective), 0.0)
