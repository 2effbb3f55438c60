"""How much a container takes from another."""

MAX_PAYLOAD_BYTES = 64_000_000
