"""The transport: a connection, the mango container on it, and the embedded broker."""
