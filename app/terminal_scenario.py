"""What `gridshift validate` prints."""

from collections.abc import Mapping
from typing import Any

from gridshift.terminal import show_json, show_pairs, stdout


def show_scenario(description: Mapping[str, Any], as_json: bool) -> None:
    """Print what was understood of a scenario that has no faults."""
    if as_json:
        return show_json(description)
    shown = {key: value for key, value in description.items() if key != "notes"}
    show_pairs({key: _plain(value) for key, value in shown.items() if value is not None})
    stdout.print("No faults.")


def _plain(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.2f}" if 1e4 <= abs(value) < 1e15 else f"{value:,.6g}"
