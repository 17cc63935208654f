"""Tests each battery with small setpoints, to find wrong signs, scales and delays before control does."""
