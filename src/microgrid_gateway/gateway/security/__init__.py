"""Accounts and certificates."""
