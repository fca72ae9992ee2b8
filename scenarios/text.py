"""Reading a text file, however an editor saved it."""

import codecs
from pathlib import Path

from gridshift.model.errors import bad_input

MAX_BYTES = 256 * 2**20

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def read_text(path: Path, *, errors: str = "strict") -> str:
    """Return a file's text with plain line ends. It is UTF-8 unless a byte-order mark says not."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = f"it cannot be read ({getattr(error, 'strerror', error)})"
        raise bad_input(str(path), cause, "Check the path") from None
    if len(data) > MAX_BYTES:
        raise bad_input(str(path), f"it is over {MAX_BYTES >> 20} MB", "Use a smaller file")
    encoding = next((name for marks, name in _MARKS if data.startswith(marks)), "utf-8-sig")
    try:
        text = data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        cause = "it has a character in an unknown encoding"
        raise bad_input(f"{path}, line {line}", cause, "Save the file as UTF-8") from None
    if "\0" in text:
        cause = "it is binary, or UTF-16 with no byte-order mark"
        raise bad_input(str(path), cause, "Save the file as UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n")
