"""Keeps the journal of a container that runs day after day from growing."""

from firmflex.protocols.journal import entries as e

# A day's first working points are fixed on the day before, so that one stays too. The longest has 100 steps.
KEPT_STEPS = 100


def forget(store: e.Store, step: int, last_ids: dict[str, int]) -> None:
    """Drop the pages before the first that concerns the day before this step, or anything later.

    Of equal requests that concern no step, such as to join, the last stays. So does what was carried last.
    """
    standing: dict[object, e.Entry] = {}
    count = 0
    for page in map(e.read_page, store.pages()):
        steps = (entry.step for entry in page if not isinstance(entry, e.Forgotten))
        if any(concerned is not None and concerned >= step - KEPT_STEPS for concerned in steps):
            break
        count += 1
        for entry in page:
            if isinstance(entry, e.Carried):
                standing[entry.agent] = entry
            elif isinstance(entry, e.Handled) and entry.step is None and entry.message:
                content = e.checksum(message.body for message in e.unpacked([entry.message]))
                for agent, check in zip(entry.agents, entry.checks, strict=True):
                    standing.pop(key := (agent, entry.sender, content), None)
                    if check != e.WAITS:
                        kept = entry.at, entry.sender, entry.id, entry.message, [agent], [check]
                        standing[key] = e.Handled(None, *kept)
    if count:
        store.replace_first(count, e.write_page([e.Forgotten(step, last_ids), *standing.values()]))
