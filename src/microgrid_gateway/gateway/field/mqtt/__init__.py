"""Devices that are reached through an MQTT broker."""
