"""Physics: each device type reduces to one store."""
