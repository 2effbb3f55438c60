"""Keep the garbage collector from visiting the same many objects again and again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# More objects than one round of messages to some thousand agents makes.
_YOUNG_OBJECTS = 200_000


@contextmanager
def collector_paused() -> Iterator[None]:
    """Rows form no cycles, yet each full pass of the collector would visit all that were made so far."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


@contextmanager
def collector_calmed() -> Iterator[None]:
    """Let a round's messages end by their reference counts, before they age and set off a full pass."""
    before = gc.get_threshold()
    gc.set_threshold(before[0] and max(before[0], _YOUNG_OBJECTS), *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)
