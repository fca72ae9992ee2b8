"""A scenario's tables, read from TOML or from a mapping and checked one by one."""

import os
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gridshift.model.errors import bad_input
from gridshift.scenarios.findings import Findings
from gridshift.scenarios.foreign import library_of
from gridshift.scenarios.schema import (
    FORMAT,
    REPEATED,
    SINGLE,
    BusTable,
    ControlTable,
    GeneratorTable,
    LineTable,
    NetworkTable,
    Section,
    StorageTable,
    TimeTable,
    Top,
)
from gridshift.scenarios.text import read_text
from gridshift.scenarios.validation import validated

S = TypeVar("S", bound=Section)
Placed = list[tuple[str, S]]  # each table with the words that point to it in a fault

MAX_NESTING = 16


@dataclass(frozen=True)
class Document:
    """The tables that passed their checks. A faulty single table is None."""

    seed: int
    time: TimeTable | None
    network: NetworkTable | None
    control: ControlTable
    buses: Placed[BusTable]
    lines: Placed[LineTable]
    generators: Placed[GeneratorTable]
    storage: Placed[StorageTable]
    wiring_read: bool  # no fault can be hiding a bus or a line

    def values(self) -> Iterator[tuple[str, Any]]:
        """Yield the place and value of each key in the tables that can hold a series."""
        terms = [
            (f"{place}, term {number}", term)
            for place, bus in self.buses
            for number, term in enumerate(bus.term or (), 1)
        ]
        network = [("[network]", self.network)] if self.network else []
        for place, table in (*network, *self.buses, *terms, *self.generators):
            for key, value in vars(table).items():
                if key != "term":
                    yield f"{place}, {key}", value


def read_toml(path: Path, findings: Findings) -> dict[str, Any]:
    """Parse a scenario file."""
    try:
        data = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        cause = f"it is not valid TOML: {error}"
        remedy = "Correct it; look for curly or missing quotes, decimal commas and no-break spaces"
        raise bad_input(str(path), cause, remedy) from None
    if "format" not in data:
        findings.fault("format", "it is missing", f"Begin the file with format = {FORMAT}")
    return data


def check_document(given: Mapping[str, Any], findings: Findings) -> Document:
    """Check each table alone, so that a faulty one does not hide the faults of the others."""
    data = _plain(given, MAX_NESTING)
    version = data.get("format", FORMAT)
    if type(version) is int and version != FORMAT:
        remedy = "Upgrade gridshift" if version > FORMAT else f"Write format = {FORMAT}"
        raise bad_input("format", f"it is {version}, and this gridshift reads {FORMAT}", remedy)

    def single(name: str, schema: type[S]) -> S | None:
        return validated(schema, data.get(name, {}), f"[{name}]", findings)

    loose = {key: value for key, value in data.items() if key not in SINGLE | REPEATED}
    top = validated(Top, loose, "", findings)
    time, network = single("time", TimeTable), single("network", NetworkTable)
    earlier = len(findings.faults)
    buses = _repeated(data, "bus", BusTable, findings)
    lines = _repeated(data, "line", LineTable, findings)
    wiring_read = top is not None and len(findings.faults) == earlier
    return Document(
        seed=(top or Top()).seed,
        time=time,
        network=network,
        control=single("control", ControlTable) or ControlTable(),
        buses=buses,
        lines=lines,
        generators=_repeated(data, "generator", GeneratorTable, findings),
        storage=_repeated(data, "storage", StorageTable, findings),
        wiring_read=wiring_read,
    )


def _repeated(data: dict[str, Any], kind: str, schema: type[S], findings: Findings) -> Placed[S]:
    entries = data.get(kind, [])
    if not isinstance(entries, list):
        findings.fault(kind, "it is not a list of tables", f"Head each one with [[{kind}]]")
        entries = [entries] if isinstance(entries, dict) else []
    tables = []
    for number, entry in enumerate(entries, 1):
        name = entry.get("name") if isinstance(entry, dict) else None
        place = f"{kind} {str(name)!r}" if type(name) in (str, int) else f"[[{kind}]] {number}"
        table = validated(schema, entry, place, findings)
        if table is None and kind == "bus":
            # Its name alone still counts, or all that stands at the bus would be faulted too.
            table = validated(schema, {"name": name}, place, Findings())
        if table is not None:
            tables.append((place, table))
    return tables


def _plain(value: Any, depth: int) -> Any:
    """Copy data into the types that TOML gives."""
    if depth < 0:
        raise bad_input("scenario", f"it nests over {MAX_NESTING} levels deep", "Flatten it")
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind not in "mM":
        return value.tolist()
    if isinstance(value, Mapping) and not library_of(value):
        return {str(key): _plain(each, depth - 1) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [each if type(each) is float else _plain(each, depth - 1) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
