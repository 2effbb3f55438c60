"""Readers for scenarios and market files, and the result writer."""
