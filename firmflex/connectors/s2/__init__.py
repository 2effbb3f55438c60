"""The energy manager (CEM) of one S2 resource manager, as in EN 50491-12-2."""
