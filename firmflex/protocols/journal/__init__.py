"""What a container writes down before it answers, and how it carries on from that after a crash."""
