"""Devices behind one meter: planned together, and firm as a whole."""
