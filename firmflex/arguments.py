"""Hold the arguments of the public API to their annotations, so that a wrong one is an `InputError`."""

import inspect
import os
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, datetime, time
from functools import wraps
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin, get_type_hints

from firmflex.errors import InputError, Problem

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")
_WORDS: dict[object, str] = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    os.PathLike: "a path",
    date: "a datetime.date",
    time: "a datetime.time",
    Callable: "a function",
}


class _UnfitError(Exception):
    pass


def checked(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Numpy's numbers pass as Python's. Any collection passes as a sequence, and so does a single item."""
    signature, hints = inspect.signature(function), get_type_hints(function)

    @wraps(function)
    def call(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
        bound = signature.bind(*args, **kwargs)
        for name, value in bound.arguments.items():
            bound.arguments[name] = _argument(name, value, hints.get(name, object))
        return function(*bound.args, **bound.kwargs)

    return call


def check_fields(instance: object) -> None:
    """The same for a dataclass, from its `__post_init__`."""
    for name, hint in get_type_hints(type(instance)).items():
        object.__setattr__(instance, name, _argument(name, getattr(instance, name), hint))


def _argument(name: str, value: object, hint: object) -> object:
    try:
        return _fitted(value, hint)
    except _UnfitError:
        # Text may be a broker's address with its password.
        shown = "text" if isinstance(value, str) else reprlib.repr(value)
        shown = shown if isinstance(value, str | Real | list | tuple | None) else f"a {type(value).__name__}"
        raise InputError(Problem(name, f"it is {shown}", f"Give {_words(hint)}")) from None


def _fitted(value: Any, hint: Any) -> object:
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        for part in parts:
            try:
                return _fitted(value, part)
            except _UnfitError:
                continue
    elif kind in (int, float):
        if isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool):
            return kind(value)
    elif kind is bool:
        if isinstance(value, bool) or (getattr(value, "dtype", None) == "bool" and value.ndim == 0):
            return bool(value)
    elif kind is Sequence:
        is_one = isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable)
        return [_fitted(item, parts[0]) for item in ([value] if is_one else value)]
    elif kind is tuple:
        if isinstance(value, tuple | list) and len(value) == len(parts):
            return tuple(map(_fitted, value, parts))
    elif kind is Mapping:
        if hasattr(value, "items"):
            return {_fitted(key, parts[0]): _fitted(item, parts[1]) for key, item in value.items()}
    elif isinstance(value, kind) and not (kind is date and isinstance(value, datetime)):
        return value
    raise _UnfitError


def _words(hint: Any) -> str:
    kind, parts = get_origin(hint) or hint, [part for part in get_args(hint) if part is not NoneType]
    if kind in (Union, UnionType):
        # Beside a path, text is one too.
        named = [part for part in parts if part is not str or os.PathLike[str] not in parts]
        return " or ".join(map(_words, named))
    if kind is Sequence:
        return f"a list in which each item is {_words(parts[0])}"
    if kind is tuple:
        return f"a tuple of {' and '.join(map(_words, parts))}"
    if kind is Mapping:
        return f"a dict from {_words(parts[0])} to {_words(parts[1])}"
    return _WORDS.get(kind, f"a {kind.__name__}")
