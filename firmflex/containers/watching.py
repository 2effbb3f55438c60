"""Work that must stop when something that it depends on fails."""

import asyncio
from collections.abc import Coroutine
from typing import Any, NoReturn, TypeVar

_Result = TypeVar("_Result")


async def watched(work: Coroutine[Any, Any, _Result], watch: Coroutine[Any, Any, NoReturn]) -> _Result:
    """The result of the work, unless the watch raises first. Unlike a task group, it raises errors bare."""
    working, watching = asyncio.create_task(work), asyncio.create_task(watch)
    try:
        await asyncio.wait([working, watching], return_when=asyncio.FIRST_COMPLETED)
        return working.result() if working.done() else watching.result()
    finally:
        working.cancel()
        watching.cancel()
        await asyncio.gather(working, watching, return_exceptions=True)
