"""Settling a scenario's clock from its [time] table, its series and the caller's override."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from gridshift.model.clock import Clock
from gridshift.scenarios.document import Document
from gridshift.scenarios.findings import Findings, counted
from gridshift.scenarios.schema import TimeTable

_HOUR = timedelta(hours=1)


def settle_clock(
    document: Document, own: Clock | None, periods: int | None, findings: Findings
) -> tuple[Clock, bool]:
    """Return the clock, and whether anything gave a number of periods.

    `own` is the time axis that came with the network, and `periods` the caller's override.
    """
    table = document.time or TimeTable()
    step = table.step / _HOUR if table.step else own.step_hours if own else 1.0
    start = _zoned(table.start or (own.start if own else None), table.timezone, findings)
    lengths = dict(_list_lengths(document))
    if own:
        lengths["the network's series"] = own.periods
        if (step, start) != (own.step_hours, own.start):
            cause = "its step or start differs from that of the network's series"
            findings.fault("[time]", cause, "Leave step and start out")

    wanted = periods or table.periods
    if wanted:
        for place, length in lengths.items():
            if length < wanted:
                cause = f"it has {counted(length, 'value')} for {counted(wanted, 'period')}"
                findings.fault(place, cause, f"Give a value for each period, or run only {length}")
        if not periods and any(length > wanted for length in lengths.values()):
            findings.note(f"Listed values past the first {counted(wanted, 'period')} are not run.")
    elif document.time and len(set(lengths.values())) > 1:
        short, long = min(lengths, key=lengths.__getitem__), max(lengths, key=lengths.__getitem__)
        cause = f"it has {counted(lengths[short], 'value')}, but {long} has {lengths[long]:,}"
        findings.fault(short, cause, "Make the lists equally long, or set periods in [time]")

    clock = Clock(wanted or min(lengths.values(), default=1), step, start)
    try:
        clock.elapsed(clock.periods)
        clock.time(clock.periods)
    except OverflowError:
        findings.fault("[time]", "the run ends after the year 9999", "Use fewer or shorter periods")
        clock = Clock(1)
    return clock, bool(wanted or lengths)


def _list_lengths(document: Document) -> Iterator[tuple[str, int]]:
    terms = [
        (f"{place}, term {number}", term)
        for place, bus in document.buses
        for number, term in enumerate(bus.term or (), 1)
    ]
    network = [("[network]", document.network)] if document.network else []
    for place, table in (*network, *document.buses, *terms, *document.generators):
        for key, value in vars(table).items():
            if isinstance(value, list) and key != "term":
                yield f"{place}, {key}", len(value)


def _zoned(start: datetime | None, timezone: str | None, findings: Findings) -> datetime | None:
    if timezone is None:
        return start
    if start is None:
        findings.note(f"The time zone {timezone} has no effect, since [time] has no start.")
        return None
    zone = ZoneInfo(timezone)
    local = start if start.tzinfo else start.replace(tzinfo=zone)
    if not 1 < start.year < 9999:
        findings.fault("[time], start", f"the year {start.year} is out of range", "Correct it")
        return None
    if local.utcoffset() != local.replace(fold=1).utcoffset():
        findings.fault(
            "[time], start",
            f"a clock change in {timezone} skips or repeats {start}",
            f"Add the offset from UTC, as in {local.isoformat()}",
        )
    return local.astimezone(UTC).astimezone(zone)
