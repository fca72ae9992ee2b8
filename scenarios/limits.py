"""The sizes beyond which input is refused."""

from gridshift.model.errors import bad_input

MAX_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 2**30
MAX_CELLS = 100_000_000
MAX_COLUMNS = 100_000
MAX_FILES = 10_000


def check_size(place: str, size: int, limit: int, unit: str) -> None:
    """Refuse what is over its limit."""
    if size > limit:
        cause = f"it has over {limit:,} {unit}"
        raise bad_input(place, cause, "Keep only the part that the run needs")
