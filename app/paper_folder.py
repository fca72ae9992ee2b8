"""The folder of `gridshift paper`: which files are its own, and how they are put there."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from gridshift.coordinator.signals import uninterrupted
from gridshift.folders import SUMMARY, new_folder
from gridshift.model.errors import Fault, GridshiftError, InputError
from gridshift.paper_cases import FIGURES

FORMAT = 1
KIND = "paper"
RUNS = "runs.csv"
_FILES = (SUMMARY, RUNS, *(f"{f.name}.{ending}" for f in FIGURES for ending in ("csv", "png")))


def faults(folder: Path, overwrite: bool) -> list[Fault]:
    """Say why the files cannot go into `folder`, without touching it."""
    place, elsewhere = f"results folder {str(folder)!r}", "Choose another with --out"
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)):
        return [Fault(place, f"{str(nearest)!r} is not a folder that can be written in", elsewhere)]
    present = [name for name in _FILES if os.path.lexists(folder / name)]
    if present and not _is_own(folder):
        cause = f"it holds {', '.join(present)}, which this version's `paper` did not write"
        return [Fault(place, cause, f"{elsewhere}, or move what is in the way")]
    if present and not overwrite:
        return [Fault(place, "it holds earlier results", f"{elsewhere}, or add --overwrite")]
    return []


def store(files: Mapping[str, bytes], out: str | None, overwrite: bool) -> Path:
    """Write every file aside and then rename them all, so a full disk costs no earlier result."""
    folder = Path(out) if out else new_folder(KIND)
    if found := faults(folder, overwrite):  # something may have appeared during the runs
        raise InputError(found)
    aside = {name: folder / f".{name}.{os.getpid()}" for name in files}
    with uninterrupted():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            try:
                for name, path in aside.items():
                    path.write_bytes(files[name])
                for name, path in aside.items():
                    path.replace(folder / name)
            finally:
                for path in aside.values():
                    path.unlink(missing_ok=True)
        except OSError as error:
            raise GridshiftError(f"Cannot write results in {folder}: {error}") from error
    return folder


def _is_own(folder: Path) -> bool:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        return bool(summary["kind"] == KIND and summary["format"] <= FORMAT)
    except (OSError, ValueError, KeyError, TypeError):
        return False
