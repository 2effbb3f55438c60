"""The mango agents that carry the parties' messages."""
