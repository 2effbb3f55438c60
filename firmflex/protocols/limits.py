"""How much a container takes from another. docs/protocol.md lists these limits."""

from dataclasses import dataclass

MAX_PAYLOAD_BYTES = 64_000_000
MOST_MESSAGES = 20_000
# msgpack values in one payload, keys included. Packed arrays count as one each.
MOST_VALUES = 3_000_000
MOST_ITEMS = 1_000_000
MOST_DEPTH = 16
MOST_STRING_BYTES = 16_384
MOST_NAME_CHARACTERS = 256
MOST_AXES = 4
MOST_ARRAY_VALUES = MAX_PAYLOAD_BYTES // 8
MOST_STEPS = 366 * 100
MOST_SENDERS_TRACKED = 200_000


@dataclass(frozen=True, slots=True)
class Rate:
    """What one sender may send in the long run. After a pause it may send `burst_s` of that at once.

    `busy_share` is the share of the receiver's time that decoding may take. The defaults suit a container
    that speaks for a whole fleet, in a simulation at full speed.
    """

    messages_per_s: float = 200_000.0
    bytes_per_s: float = 500e6
    busy_share: float = 0.5
    burst_s: float = 20.0


class Throttle:
    """Holds each sender to a rate. Each use books the time that it is worth at that rate."""

    def __init__(self, rate: Rate) -> None:
        self._rate = rate
        self._booked_until_s: dict[str, float] = {}

    def admits(self, sender: str, now_s: float) -> bool:
        return self._booked_until_s.get(sender, now_s) - now_s < self._rate.burst_s

    def book(self, sender: str, now_s: float, messages: int, size_bytes: int, busy_s: float) -> None:
        rate, booked = self._rate, self._booked_until_s
        worth_s = max(messages / rate.messages_per_s, size_bytes / rate.bytes_per_s, busy_s / rate.busy_share)
        booked[sender] = max(booked.pop(sender, now_s), now_s) + worth_s
        if len(booked) > MOST_SENDERS_TRACKED:
            # The half that has been quiet longest goes at once, since a dict is slow to drop its first key.
            self._booked_until_s = dict(list(booked.items())[len(booked) // 2 :])
