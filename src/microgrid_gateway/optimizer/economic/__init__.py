"""The strategy that minimises the bill."""
