"""From a path to bytes, and from bytes to text."""

import codecs
import re
from functools import partial
from itertools import islice
from pathlib import Path

from firmflex.errors import InputError, Problem
from firmflex.files.spelling import Spelling, or_set

MOST_BYTES = 256 * 2**20
_PIECE_BYTES = 2**16

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Western text has neither long runs of accented letters nor the byte pairs of UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|\xe2\x82\xac")


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # Asking for the whole limit at once would reserve that much memory for the smallest file.
            pieces = iter(partial(file.read, _PIECE_BYTES), b"")
            content = b"".join(islice(pieces, MOST_BYTES // _PIECE_BYTES + 1))
    except (OSError, ValueError) as error:
        reason = (getattr(error, "strerror", None) or str(error)).lower()
        remedy = "Name the file in it" if isinstance(error, IsADirectoryError) else "Check the path"
        raise InputError(Problem(str(path), f"cannot be read: {reason}", remedy)) from None
    if len(content) > MOST_BYTES:
        cause = f"the file is larger than {MOST_BYTES // 2**20} MiB"
        raise InputError(Problem(path.name, cause, "Export a shorter period or fewer columns"))
    return content


def decode(content: bytes, name: str, spelling: Spelling | None = None) -> str:
    """The text of a file, with every line ending as a newline."""
    encoding = _encoding(content) or (spelling and spelling.encoding)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding or _NOT_WESTERN.search(content):
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise _not_text(f"{name}, line {line}", spelling) from None
        try:
            text = content.decode("cp1252")
        except UnicodeDecodeError:
            raise _not_text(name, spelling) from None
    if "\0" in text:
        raise _not_text(name, spelling)
    # Joined exports carry a mark in the middle, and DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def opening(content: bytes) -> str:
    """The first characters that are not blank, which tell XML and JSON from tables."""
    return content[:2000].decode(_encoding(content) or "utf-8", "replace").lstrip("\ufeff \t\r\n")


def _not_text(place: str, spelling: Spelling | None) -> InputError:
    tried = (spelling and spelling.encoding) or "one of the encodings UTF-8, UTF-16 and Windows-1252"
    remedy = "Save the file as UTF-8" + or_set(spelling, "encoding", "its code page, such as cp1250")
    return InputError(Problem(place, f"this is not text in {tried}", remedy))


def _encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, show."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
