"""Carry out a job, period by period, and pass its rows on in batches."""

import time
from collections.abc import Callable, Sequence
from typing import Protocol

from gridshift.coordinator.baseline import NoStorage
from gridshift.coordinator.loop import Coordinator, Period
from gridshift.coordinator.signals import uninterrupted
from gridshift.folders import Summary
from gridshift.jobs import Job
from gridshift.summaries import Tally
from gridshift.tables import Layout, Record, Tables

_MOST_BATCH_ROWS = 250_000
_MOST_BATCH_PERIODS = 2_000


class Sink(Protocol):
    """Where results go."""

    flush_seconds: float

    def write(self, tables: Tables, summary: Summary) -> None:
        """Take the rows of some whole periods, and the summary of all periods up to their end."""


def execute(
    job: Job,
    sinks: Sequence[Sink],
    watchers: Sequence[Callable[[Period], None]] = (),
    traced: int | None = None,
) -> Summary:
    """Run every period. However the run ends, the sinks receive the periods that it finished.

    The period numbered `traced` reaches the watchers with its trace.
    """
    system = job.plan.system
    baseline = NoStorage(system) if len(system.sites.storage) else None
    recorder = _Recorder(job, sinks)
    with Coordinator(job.plan, job.settings) as coordinator:
        try:
            for index in range(system.clock.periods):
                period = coordinator.step(trace=index == traced)
                unaided = period.decision.cost if baseline is None else baseline.cost(index)
                recorder.add(Record(period, unaided))
                for watch in watchers:
                    watch(period)
        finally:
            recorder.flush()
    return recorder.tally.summary()


class _Recorder:
    """Holds finished periods until there are enough of them, or they have waited long enough."""

    def __init__(self, job: Job, sinks: Sequence[Sink]) -> None:
        self.tally = Tally(job)
        self._sinks = sinks
        self._layout = Layout(job.plan.system)
        self._waiting: list[Record] = []
        self._size = min(_MOST_BATCH_PERIODS, _MOST_BATCH_ROWS // self._layout.rows_per_period)
        self._interval = min(sink.flush_seconds for sink in sinks)
        self._due = 0.0  # the first period goes at once, so that a faulty folder shows early

    def add(self, record: Record) -> None:
        self._waiting.append(record)
        if len(self._waiting) >= self._size or time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        with uninterrupted():
            records, self._waiting = self._waiting, []
            if not records:
                return
            tables = self._layout.tables(records)
            for record in records:
                self.tally.add(record)
            self.tally.add_rows(tables)
            summary = self.tally.summary()
            for sink in self._sinks:
                sink.write(tables, summary)
        self._due = time.monotonic() + self._interval
