"""Simulated vehicles for the mode3 service: the `mode3-sim` command. Its modules are not a public API."""
