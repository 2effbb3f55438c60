"""Hold msgpack to the limits before it is decoded, since one byte of it can become 60 in memory."""

import re

from firmflex.protocols import limits

_SMALL_BYTES = 256
_OPENERS = bytes([*range(0x80, 0xA0), *range(0xDC, 0xE0)])
_NOT_FINITE = re.compile(rb"\xcb[\x7f\xff][\xf0-\xff]|\xca[\x7f\xff][\x80-\xff]")
# A lot's largest size is the one number that may be infinite.
_UNLIMITED_KEY, _INFINITIES = b"\xa6max_kw", (b"\xcb\x7f\xf0\0\0\0\0\0\0", b"\xca\x7f\x80\0\0")
_FLOAT32, _FLOAT64 = 0xCA, 0xCB
# By first byte: the whole size of a value, where that byte tells it and nothing is left to check.
_PLAIN_BYTES = [0] * 256
for _first in (*range(0x80), *range(0xE0, 0x100), 0xC0, 0xC2, 0xC3):
    _PLAIN_BYTES[_first] = 1
_PLAIN_BYTES[0xA0:0xC0] = range(1, 33)
_PLAIN_BYTES[0xCC:0xD9] = 2, 3, 5, 9, 2, 3, 5, 9, 3, 4, 6, 10, 18
# By first byte: how many bytes give the length.
_STRINGS = {0xC4: 1, 0xC5: 2, 0xC6: 4, 0xD9: 1, 0xDA: 2, 0xDB: 4}
_EXTENSIONS = {0xC7: 1, 0xC8: 2, 0xC9: 4}
_COLLECTIONS = {0xDC: 2, 0xDD: 4, 0xDE: 2, 0xDF: 4}


def item_count(data: bytes | memoryview) -> int:
    """The length of the list or map that these bytes start with, or 0 for any other value."""
    if 0x80 <= data[0] < 0xA0:
        return data[0] & 0x0F
    return int.from_bytes(data[1 : 1 + _COLLECTIONS.get(data[0], 0)])


class Screen:
    """For the messages of one payload, which share its allowance of values."""

    def __init__(self) -> None:
        self._values_left = limits.MOST_VALUES

    def check(self, data: bytes) -> None:
        """Raises `ValueError` at the first NaN, infinity or excess in one well-formed value.

        It does not look into packed arrays.
        """
        if (
            len(data) <= _SMALL_BYTES
            and len(data) - len(data.translate(None, _OPENERS)) <= limits.MOST_DEPTH
            and not _NOT_FINITE.search(data)
        ):
            return  # Most messages are too short to break a limit.
        at, left, left_outside = 0, 1, list[int]()
        while left or left_outside:
            if not left:
                left = left_outside.pop()
                continue
            left -= 1
            if size := _PLAIN_BYTES[first := data[at]]:
                at += size
            elif first in (_FLOAT64, _FLOAT32):
                if _NOT_FINITE.match(data, at) and not _is_unlimited_size(data, at):
                    raise ValueError("a number is NaN or infinite")
                at += 9 if first == _FLOAT64 else 5
            elif first < 0xA0 or first in _COLLECTIONS:
                left_outside.append(left)
                left = self._open(data[at : at + 5], len(left_outside))
                at += 1 + _COLLECTIONS.get(first, 0)
            else:
                at = _after_bytes(data, at)

    def _open(self, head: bytes, depth: int) -> int:
        """Returns how many values the list or map holds."""
        if depth > limits.MOST_DEPTH:
            raise ValueError(f"it is nested more than {limits.MOST_DEPTH} deep")
        if (items := item_count(head)) > limits.MOST_ITEMS:
            raise ValueError(f"a list or map has more than {limits.MOST_ITEMS:,} items")
        values = 2 * items if head[0] < 0x90 or head[0] >= 0xDE else items
        if values > self._values_left:
            raise ValueError(f"its payload has more than {limits.MOST_VALUES:,} values")
        self._values_left -= values
        return values


def _is_unlimited_size(data: bytes, at: int) -> bool:
    return data.endswith(_UNLIMITED_KEY, 0, at) and data.startswith(_INFINITIES, at)


def _after_bytes(data: bytes, at: int) -> int:
    """Where the string or extension ends that starts here."""
    extension = data[at] in _EXTENSIONS
    start = at + 1 + (_EXTENSIONS if extension else _STRINGS)[data[at]]
    length = int.from_bytes(data[at + 1 : start])
    if length > limits.MOST_STRING_BYTES and not extension:
        raise ValueError(f"a string has more than {limits.MOST_STRING_BYTES:,} bytes")
    return start + extension + length
