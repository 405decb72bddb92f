"""Closed forms for a scenario."""
