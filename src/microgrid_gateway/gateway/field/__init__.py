"""Connections to field devices."""
