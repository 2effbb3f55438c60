"""The cells of a workbook, as text."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, timedelta

from firmflex.errors import InputError, Problem
from firmflex.files.workbook_limits import unpacked

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_NO_RESULT = re.compile(rb'(<c(?: [rs]="\w+"){0,2})><f>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')
_DAMAGE = (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError, OSError, OverflowError)


class StoredNumber(str):
    """The text of a cell that holds a true number, so that its dot is surely a decimal point."""

    __slots__ = ()


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def sheets(content: bytes, name: str) -> Iterator[list[list[str]]]:
    """The rows of each sheet, from its first row on."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                content = _with_errors_as_text(unpacked(archive, name)) or content
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for sheet in book.sheet_names:
            rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            yield [[_text(cell) for cell in row] for row in rows]
    except BaseException as error:
        # Where Calamine's Rust code gives up, it raises a class that cannot be imported.
        if not isinstance(error, (CalamineError, *_DAMAGE)) and type(error).__name__ != "PanicException":
            raise
        cause = f"this is not a workbook that can be read ({error})"
        raise InputError(Problem(name, cause, "Unpack it, or save it again as xlsx or CSV")) from None


def _with_errors_as_text(parts: dict[str, bytes]) -> bytes | None:
    """A copy whose error cells are text, or None if there are none.

    Calamine reads a cell such as #DIV/0! as empty, and an optional key would then take its default. So it
    does with a formula that a script has written and no spreadsheet has worked out.
    """
    faulty = [
        name
        for name, xml in parts.items()
        if "worksheets/" in name and (b' t="e"' in xml or (b"<f>" in xml and _NO_RESULT.search(xml)))
    ]
    if not faulty:
        return None
    for name in faulty:
        parts[name] = re.sub(rb'(<(?:\w+:)?c\b[^<>]*) t="e"', rb'\1 t="str"', parts[name])
        parts[name] = _NO_RESULT.sub(rb'\1 t="str"><v>=\2</v></c>', parts[name])
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        for name, xml in parts.items():
            target.writestr(name, xml)
    return copy.getvalue()


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return StoredNumber(repr(cell).removesuffix(".0"))
    if isinstance(cell, datetime):
        # Times filled down by a formula drift by fractions of a second.
        return (cell + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    return str(cell)
