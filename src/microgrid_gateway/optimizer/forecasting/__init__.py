"""Forecasts of load and PV, learned from the history of the site."""
