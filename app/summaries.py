"""The summary of a run and of the offline phase, as plain data fit for strict JSON."""

import math
import platform
from collections import Counter
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from gridshift import __version__
from gridshift.coordinator.check import Verdict
from gridshift.coordinator.nodes import Cluster
from gridshift.folders import FORMAT, Summary
from gridshift.guarantees import offline_guarantees, run_guarantees
from gridshift.jobs import Job
from gridshift.solvers.bounds import start_term
from gridshift.tables import Record, Tables

MOST_LISTED = 100  # failures and notes; the `check` column marks every failed period
LIBRARIES = ("ray", "cvxpy", "clarabel", "highspy", "osqp", "numpy", "scipy")
_EFFORT = ("iterations", "rounds", "messages", "bytes", "solve_seconds")


def tuning_summary(job: Job) -> Summary:
    """Return the outcome of the offline phase."""
    tuning, sites = job.plan.tuning, job.plan.system.sites
    units: dict[str, Summary] = {
        name: {"bus": sites.names[bus], "gamma": None, "weight": None}
        for name, bus in zip(sites.storage.names, sites.storage.bus, strict=True)
    }
    if tuning is not None:
        columns = {
            "gamma": tuning.gamma,
            "weight": tuning.weight,
            "max_weight": tuning.max_weight,
            "slope_low": tuning.slope_low,
            "slope_high": tuning.slope_high,
            "bound": tuning.unit_bound,
            "narrowed": tuning.narrowed,
        }
        for key, values in columns.items():
            for unit, value in zip(units.values(), values.tolist(), strict=True):
                unit[key] = strict(value)
    return {
        "format": FORMAT,
        "scenario": job.scenario.name,
        "policy": job.settings.policy,
        "weights": job.settings.weights,
        "bound": None if tuning is None else strict(tuning.bound),
        "guarantees": strict(offline_guarantees(job.plan)),
        "storage": units,
        "notes": job.notes,
    }


def placement(cluster: Cluster | None) -> list[Summary]:
    """Say where each actor ran."""
    return [asdict(agent) for agent in cluster.placed] if cluster else []


class Tally:
    """Running totals of a run, in memory that does not grow with its length."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._offline = tuning_summary(job)
        self._versions = {"gridshift": __version__, "python": platform.python_version()} | {
            name: version(name) for name in LIBRARIES
        }
        self.periods = 0
        self._cost = self._no_storage_cost = self._certified_gap = self._max_gap = 0.0
        self._effort: Counter[str] = Counter()
        self._most: Counter[str] = Counter()
        self._statuses = Counter(optimal=0, stopped=0, nonconvex=0)
        self._rows: Counter[str] = Counter()
        self._checked = self._failed = 0
        self._max_check_gap: float | None = None
        self._failures: list[Summary] = []
        self._check_notes: Counter[str] = Counter()

    def add(self, record: Record) -> None:
        """Count one period."""
        period, decision = record.period, record.period.decision
        self.periods += 1
        self._cost += decision.cost
        self._no_storage_cost += record.no_storage_cost
        self._certified_gap += decision.objective - decision.lower_bound
        self._max_gap = max(self._max_gap, period.gap)
        self._statuses[period.status] += 1
        for key in _EFFORT:
            self._effort[key] += getattr(period, key)
            self._most[key] = max(self._most[key], getattr(period, key))
        if period.verdict is not None:
            self._add_verdict(period.index, period.verdict)

    def add_rows(self, tables: Tables) -> None:
        """Count rows that are about to be stored."""
        self._rows.update({name: len(table) for name, table in tables.items()})

    def summary(self) -> Summary:
        """Describe the periods so far, of which there is at least one."""
        job, offline = self._job, self._offline
        settings, clock = job.settings, job.plan.system.clock
        totals = {
            "format": FORMAT,
            "scenario": job.scenario.name,
            "complete": self.periods == clock.periods,
            "policy": settings.policy,
            "solver": settings.solver,
            "actors": settings.actors,
            "periods": self.periods,
            "step_hours": clock.step_hours,
            "total_cost": self._cost,
            "no_storage_cost": self._no_storage_cost,
            "saving": self._no_storage_cost - self._cost,
            "bound": offline["bound"],
            "bound_finite": self._bound_finite(),
            "guarantees": run_guarantees(
                offline["guarantees"],
                job.plan,
                self.periods,
                cost=self._cost,
                unaided=self._no_storage_cost,
                gap=self._certified_gap,
            ),
            "max_gap": self._max_gap,
            "statuses": self._statuses,
            **{
                key: {"mean": self._effort[key] / self.periods, "max": self._most[key]}
                for key in _EFFORT
            },
            "check": {
                "periods": self._checked,
                "failed": self._failed,
                "max_gap": self._max_check_gap,
                "failures": self._failures,
                "notes": self._check_notes,
            },
            "notes": offline["notes"],
            "rows": self._rows,
            "settings": asdict(settings)
            | {"periods": clock.periods, "seed": job.scenario.seed, "format": job.options.format},
            "versions": self._versions,
            "placement": placement(job.cluster),
        }
        return {**strict(totals), "storage": offline["storage"]}

    def _add_verdict(self, index: int, verdict: Verdict) -> None:
        self._checked += 1
        if verdict.gap is not None and not math.isnan(verdict.gap):
            self._max_check_gap = max(self._max_check_gap or 0.0, abs(verdict.gap))
        if not verdict.passed:
            self._failed += 1
            if len(self._failures) < MOST_LISTED:
                self._failures.append({"period": index, "problems": list(verdict.problems)})
        notes = self._check_notes
        if verdict.note and (verdict.note in notes or len(notes) < MOST_LISTED):
            notes[verdict.note] += 1

    def _bound_finite(self) -> float | None:
        """Add the finite-horizon term and the mean certified gap to Theorem 5.2's bound."""
        tuning = self._job.plan.tuning
        if tuning is None:
            return None
        transient = start_term(self._job.plan.system.sites.storage, tuning)
        return tuning.bound + (transient + self._certified_gap) / self.periods


def strict(value: Any) -> Any:
    """Copy nested data into plain Python types, with None for what is not finite."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
