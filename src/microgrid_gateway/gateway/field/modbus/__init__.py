"""Modbus TCP and RTU devices."""
