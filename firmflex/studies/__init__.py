"""Offline analyses built on the core."""
