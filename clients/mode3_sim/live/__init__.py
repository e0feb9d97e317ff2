"""Fleets that drive against a real-time cell."""
