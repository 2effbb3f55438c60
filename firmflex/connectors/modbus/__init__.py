"""Devices on Modbus TCP: SunSpec, a register map of their own, or SG-Ready."""
