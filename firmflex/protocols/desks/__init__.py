"""The markets, each with an agent of its own. They share a container, a clock and one record."""
