"""A comparison's folder. Its `summary.json` marks it, and tells it from the folder of a run."""

import json
import os
from pathlib import Path

from gridshift import results
from gridshift.compare_tables import SCHEMAS
from gridshift.folders import REPORT, SUMMARY, Summary, folder_faults, new_folder
from gridshift.formats import CsvFile
from gridshift.model.errors import Fault, GridshiftError, InputError, bad_input
from gridshift.tables import Tables

FORMAT = 1
KIND = "comparison"
_FILES = (*(f"{name}.csv" for name in SCHEMAS), REPORT, SUMMARY)


class _ComparisonFile(CsvFile):
    def __init__(self, folder: Path, name: str) -> None:
        self.path, self.schema = folder / f"{name}.csv", SCHEMAS[name]


def read_result(folder: str | os.PathLike[str]) -> results.Result:
    """Read a run's folder. Of a run that was stopped or is going on, read the whole periods."""
    if _format_in(Path(folder)) is not None:
        remedy = "Open its tables with pandas.read_csv, and its summary.json with json.load"
        raise bad_input(os.fspath(folder), "it holds a comparison, not a run", remedy)
    return results.read_result(folder)


def comparison_faults(folder: Path, overwrite: bool) -> list[Fault]:
    """Say why a comparison cannot go into `folder`, without touching it."""
    place, elsewhere = f"results folder {str(folder)!r}", "Choose another with --out"
    present = [name for name in _FILES if os.path.lexists(folder / name)]
    if not present:
        return folder_faults(folder, "csv", overwrite)
    if _format_in(folder) != FORMAT:
        cause = f"it holds {', '.join(present)}, but not of a comparison by this gridshift version"
        return [Fault(place, cause, f"{elsewhere}, or move what is in the way")]
    if not overwrite:
        return [Fault(place, "it holds earlier results", f"{elsewhere}, or add --overwrite")]
    if not os.access(folder, os.W_OK | os.X_OK):
        return [Fault(place, "there is no permission to write in it", elsewhere)]
    return []


def write_comparison(out: str | None, overwrite: bool, summary: Summary, tables: Tables) -> Path:
    """Write the tables that have rows, and the summary. With no `out`, make a new folder."""
    folder = Path(out) if out else new_folder(f"{summary['scenario']}-compare")
    if faults := comparison_faults(folder, overwrite and bool(out)):
        raise InputError(faults)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _write_summary(folder, {"format": FORMAT, "kind": KIND, "complete": False})
        for name in set(_FILES) - {SUMMARY}:
            (folder / name).unlink(missing_ok=True)
        for name, table in tables.items():
            if len(table):
                _ComparisonFile(folder, name).append(table, 0)
        _write_summary(folder, summary)
    except OSError as error:
        raise GridshiftError(f"Cannot write results in {folder}: {error}") from error
    return folder


def _write_summary(folder: Path, summary: Summary) -> None:
    unfinished = folder / f".{SUMMARY}"
    unfinished.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
    unfinished.replace(folder / SUMMARY)


def _format_in(folder: Path) -> object:
    """Return the format of the comparison in a folder, if it holds one."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        return summary["format"] if summary["kind"] == KIND else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
