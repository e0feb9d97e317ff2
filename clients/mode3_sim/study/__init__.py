"""Runs schedulers on traffic, and measures what is received."""
