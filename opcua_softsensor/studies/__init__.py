"""Offline work: replay, commissioning and design studies."""
