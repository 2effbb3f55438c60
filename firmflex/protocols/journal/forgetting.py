"""Keeps the journal of a container that runs day after day from growing."""

from firmflex.protocols.journal import entries as e
from firmflex.protocols.messages import Address


def forget(store: e.Store, step: int, last_ids: dict[str, int]) -> None:
    """Drop the pages before the first that concerns this step or a later one.

    Of the requests that concern no step, such as to join, the last of each sender and kind stays.
    """
    standing: dict[tuple[str, Address, type], e.Handled] = {}
    count = 0
    for page in map(e.read_page, store.pages()):
        if any(
            not isinstance(one, e.Forgotten) and one.step is not None and one.step >= step for one in page
        ):
            break
        count += 1
        for entry in page:
            if isinstance(entry, e.Handled) and entry.step is None and entry.message:
                kind = type(next(e.unpacked([entry.message])).body)
                for agent, check in zip(entry.agents, entry.checks, strict=True):
                    standing.pop(key := (agent, entry.sender, kind), None)
                    if check != e.WAITS:
                        kept = entry.at, entry.sender, entry.id, entry.message, [agent], [check]
                        standing[key] = e.Handled(None, *kept)
    if count:
        store.replace_first(count, e.write_page([e.Forgotten(step, last_ids), *standing.values()]))
