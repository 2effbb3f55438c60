"""A grid operator's OpenADR 2.0b events, with the pool as the virtual end node (VEN)."""
