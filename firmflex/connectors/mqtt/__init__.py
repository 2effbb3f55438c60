"""Any device that speaks plain MQTT, and the agent as a device in Home Assistant."""
