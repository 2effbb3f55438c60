"""FirmFlex, an open virtual power plant."""
