"""Accounts, roles and certificates."""
