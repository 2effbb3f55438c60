"""Where agents run: the MQTT container, the broker and the launcher."""
