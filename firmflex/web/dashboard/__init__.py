"""The dashboard: a read-only JSON API, and pages made from its answers."""
