"""Reads and writes series files."""
