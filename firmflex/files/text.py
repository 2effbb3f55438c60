"""From a path to bytes, and from bytes to text."""

import codecs
from pathlib import Path

from firmflex.errors import InputError, Problem

MOST_BYTES = 256 * 2**20

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = (getattr(error, "strerror", None) or str(error)).lower()
        raise InputError(Problem(str(path), f"cannot be read: {reason}", "Check the path")) from None
    if len(content) > MOST_BYTES:
        cause = f"the file is larger than {MOST_BYTES // 2**20} MiB"
        raise InputError(Problem(path.name, cause, "Export a shorter period or fewer columns"))
    return content


def decode(content: bytes, name: str) -> str:
    """The text of a file, with every line ending as a newline."""
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            # Joined exports carry a mark in the middle, and DOS tools end a file with Ctrl-Z.
            return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(Problem(name, "this is not text in UTF-8, UTF-16 or Windows-1252", "Save it as UTF-8"))


def _encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    head = content[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return ("utf-16-be" if even > odd else "utf-16-le",)
    return ("utf-8", "cp1252")
