"""What stands between an agent and its device, simulated or real."""
