"""What a workbook would cost in memory, found before it is opened.

The reader lays each sheet out as a full rectangle, so one distant cell in a tiny file could take gigabytes.
"""

import re
import zipfile
from collections import Counter
from collections.abc import Mapping

from firmflex.errors import InputError, Problem

MOST_UNPACKED_BYTES = 2**30
MOST_SHEET_CELLS = 20_000_000
_FILLED_CELL = re.compile(rb"<(?:\w+:)?c(\s[^<>]*)?(?<!/)>(?!\s*</)")
_REFERENCE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]*)(\d+)""")
_ROW = re.compile(rb"<(?:\w+:)?row\b([^<>]*)>")
_ANY_CELL = re.compile(rb"<(?:\w+:)?c[\s/>]")
_TEXT_INDEX = re.compile(rb"""t=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,9})<""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^<>]*)?>")
_ODS_REPEATS = re.compile(rb"""-repeated\s*=\s*["'](\d{1,18})""")


def unpacked(archive: zipfile.ZipFile, name: str) -> dict[str, bytes]:
    """The parts of a workbook that keeps to the limits."""
    if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise _too_large(name)
    if "xl/workbook.bin" in archive.namelist():
        raise InputError(Problem(name, "binary workbooks are not read", "Save it as xlsx or CSV"))
    parts = {part: archive.read(part) for part in archive.namelist()}
    for part, xml in parts.items():
        rows, columns = _ods_extent(xml) if part == "content.xml" else _xlsx_extent(xml)
        if rows * columns > MOST_SHEET_CELLS:
            cause = f"a sheet reaches row {rows:,} and column {columns:,}, over {MOST_SHEET_CELLS:,} cells"
            raise InputError(Problem(name, cause, "Delete stray cells far from the table, or save it as CSV"))
    if _shared_text_bytes(parts) > MOST_UNPACKED_BYTES:
        raise _too_large(name)
    return parts


def _too_large(name: str) -> InputError:
    cause = f"the workbook unpacks to more than {MOST_UNPACKED_BYTES // 2**20} MiB"
    return InputError(Problem(name, cause, "Export a shorter period or fewer columns"))


def _xlsx_extent(xml: bytes) -> tuple[int, int]:
    if b"sheetData" not in xml:
        return 0, 0
    cells = _FILLED_CELL.findall(xml)
    references = _REFERENCE.findall(b" ".join(cells))
    rows = max((int(row[:18]) for row in {row for _, row in references}), default=0)
    columns = max(map(_column_number, {letters for letters, _ in references}), default=0)
    if len(references) < len(cells):
        # A cell without a reference follows the one before it, in the row whose tag it is in.
        pieces = _ROW.split(xml)
        numbered = (int(row[:18]) for _, row in _REFERENCE.findall(b" ".join(pieces[1::2])))
        rows = max(rows, len(pieces) // 2, *numbered)
        columns += max(len(_ANY_CELL.findall(piece)) for piece in pieces[::2])
    return rows, columns


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters[:9].upper())))


def _ods_extent(xml: bytes) -> tuple[int, int]:
    row = column = last_row = last_column = 0
    for tag, attributes in _ODS_TAG.findall(xml):
        repeats = int(found[1]) if (found := _ODS_REPEATS.search(attributes)) else 1
        if tag == b"table":
            row = 0
        elif tag == b"table-row":
            row, column = row + repeats, 0
        else:
            column += repeats
            if b"value" in attributes or b"formula" in attributes:
                last_row, last_column = max(last_row, row), max(last_column, column)
    return last_row, last_column


def _shared_text_bytes(parts: Mapping[str, bytes]) -> int:
    """A text is stored once, but unpacked for each cell that shows it."""
    texts = re.split(rb"<(?:\w+:)?si\b", parts.get("xl/sharedStrings.xml", b""))[1:]
    uses = Counter(index for xml in parts.values() for index in _TEXT_INDEX.findall(xml))
    return sum(len(texts[int(index)]) * count for index, count in uses.items() if int(index) < len(texts))
