"""The cells of a workbook, as text."""

import io
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta

from firmflex.errors import InputError, Problem

MOST_UNPACKED_BYTES = 2**30
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class StoredNumber(str):
    """The text of a cell that holds a true number, so that its dot is surely a decimal point."""

    __slots__ = ()


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def sheets(content: bytes, name: str) -> Iterator[list[list[str]]]:
    """The rows of each sheet, from its first row on."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_unpacked_size(content, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for sheet in book.sheet_names:
            rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            yield [[_text(cell) for cell in row] for row in rows]
    except (CalamineError, zipfile.BadZipFile) as error:
        cause = f"this is not a workbook that can be read ({error})"
        raise InputError(Problem(name, cause, "Unpack it, or save it again as xlsx or CSV")) from None


def _check_unpacked_size(content: bytes, name: str) -> None:
    if content.startswith(_ZIP):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED_BYTES:
                cause = f"the workbook unpacks to more than {MOST_UNPACKED_BYTES // 2**20} MiB"
                raise InputError(Problem(name, cause, "Export a shorter period or fewer columns"))


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return StoredNumber(repr(cell).removesuffix(".0"))
    if isinstance(cell, datetime):
        # Times filled down by a formula drift by fractions of a second.
        return (cell + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    return str(cell)
