"""Envelopes into products, and products back into device shares."""
