"""The results folder. `summary.json` marks it as gridshift's, and says how many rows are whole."""

import itertools
import json
import os
import re
from datetime import datetime
from pathlib import Path
from typing import Any

from gridshift.formats import FILE_TYPES, table_files
from gridshift.model.errors import Fault, GridshiftError, InputError, bad_input
from gridshift.tables import Tables

FORMAT = 1
SUMMARY, TRACE, REPORT = "summary.json", "trace.json", "report.html"
_STUDIES = {"comparison": "a comparison", "paper": "the paper's figures", "scale": "a sweep"}

Summary = dict[str, Any]


def read_summary(folder: Path) -> Summary:
    """Read a run's summary, if it is gridshift's and of a format that this version knows."""
    path, remedy = folder / SUMMARY, "Give a folder that `gridshift run` wrote"
    study = None
    try:
        summary: Summary = json.loads(path.read_bytes())
        study = _STUDIES.get(summary.get("kind", ""))
        version, newer = summary["versions"]["gridshift"], summary["format"] > FORMAT
        known = newer or summary["settings"]["format"] in FILE_TYPES
    except OSError as error:
        raise bad_input(str(path), f"it cannot be read ({error.strerror})", remedy) from None
    except (ValueError, KeyError, TypeError, AttributeError):
        known = False
    if study:
        remedy = "Open its tables with pandas.read_csv, and its summary.json with json.load"
        raise bad_input(str(folder), f"it holds {study}, not a run", remedy)
    if not known:
        raise bad_input(str(path), "it is not a summary that gridshift wrote", remedy)
    if newer:
        cause = (
            f"it has format {summary['format']}, from gridshift {version}, which is newer than "
            f"format {FORMAT} that this version reads"
        )
        raise bad_input(str(path), cause, "Upgrade gridshift")
    return summary


def summary_bytes(summary: Summary) -> bytes:
    """Return a summary as it is stored."""
    return (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode()


def folder_faults(folder: Path, table_format: str, overwrite: bool) -> list[Fault]:
    """Say why a run's results cannot go into `folder`, without touching it."""
    own = _own_files(folder, _earlier_format(folder))
    return writing_faults(folder, own, _own_files(folder, table_format) - own, overwrite)


def writing_faults(folder: Path, own: set[str], foreign: set[str], overwrite: bool) -> list[Fault]:
    """Judge a folder by the files in the way: the command's `own` from earlier, and others."""
    place, elsewhere = f"results folder {str(folder)!r}", "Choose another with --out"
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not os.path.isdir(nearest):
        return [Fault(place, f"{str(nearest)!r} is not a folder", elsewhere)]
    if not os.access(nearest, os.W_OK | os.X_OK):
        return [Fault(place, f"there is no permission to write in {str(nearest)!r}", elsewhere)]
    if foreign:
        names = ", ".join(sorted(foreign))
        cause = f"it holds {names}, which this command, in this version, did not write"
        return [Fault(place, cause, f"{elsewhere}, or move what is in the way")]
    if own and not overwrite:
        return [Fault(place, "it holds earlier results", f"{elsewhere}, or add --overwrite")]
    return []


def new_folder(scenario: str) -> Path:
    """Name a folder under ./results that does not exist yet."""
    stem = re.sub(r"[^\w-]+", "-", scenario).strip("-")[:60] or "run"
    first = f"results/{stem}-{datetime.now():%Y%m%d-%H%M%S}"
    names = itertools.chain([first], (f"{first}-{number}" for number in itertools.count(2)))
    return Path(next(name for name in names if not os.path.lexists(name)))


class FolderWriter:
    """Writes a run as it goes. The disk is left alone until there is a period to write."""

    def __init__(self, folder: Path | None, scenario: str, table_format: str, overwrite: bool):
        """With no `folder`, make a new one named after the scenario."""
        self._named, self._scenario = folder is not None, scenario
        self._format, self._overwrite = table_format, overwrite
        self.folder = folder or new_folder(scenario)
        self.flush_seconds = FILE_TYPES[table_format].flush_seconds
        self.summary: Summary | None = None  # of what is safely written
        self._check()

    def write(self, tables: Tables, summary: Summary) -> None:
        """Append rows, and only then the summary that counts them."""
        written = self.summary["periods"] if self.summary else 0
        try:
            if not written:
                self._claim(summary)
            for name, file in table_files(self.folder, self._format).items():
                file.append(tables[name], written)
            unfinished = self.folder / f".{SUMMARY}"
            unfinished.write_bytes(summary_bytes(summary))
            unfinished.replace(self.folder / SUMMARY)
        except OSError as error:
            raise GridshiftError(f"Cannot write results in {self.folder}: {error}") from error
        self.summary = summary

    def _check(self) -> None:
        if faults := folder_faults(self.folder, self._format, self._overwrite and self._named):
            raise InputError(faults)

    def _claim(self, summary: Summary) -> None:
        """Clear earlier results, and mark the folder before any table appears in it."""
        while not self._named:
            try:
                self.folder.mkdir(parents=True)
                break
            except FileExistsError:  # another run began in the same second
                self.folder = new_folder(self._scenario)
        self._check()
        if earlier := _earlier_format(self.folder):
            for file in table_files(self.folder, earlier).values():
                file.remove()
            for name in (REPORT, TRACE, SUMMARY):
                (self.folder / name).unlink(missing_ok=True)
        self.folder.mkdir(parents=True, exist_ok=True)
        mark = {key: summary[key] for key in ("format", "versions", "settings")}
        with (self.folder / SUMMARY).open("x") as marker:
            marker.write(json.dumps(mark | {"complete": False, "periods": 0}))


def _earlier_format(folder: Path) -> str | None:
    """Return the table format of the results in a folder, if it holds any."""
    try:
        return str(read_summary(folder)["settings"]["format"])
    except InputError:
        return None


def _own_files(folder: Path, table_format: str | None) -> set[str]:
    """Return what exists under the names that a run in this format uses."""
    if table_format is None:
        return set()
    paths = [folder / name for name in (SUMMARY, TRACE, REPORT)]
    paths += [file.path for file in table_files(folder, table_format).values()]
    return {path.name for path in paths if os.path.lexists(path)}
