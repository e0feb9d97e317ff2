"""Tracks on a plane, and the checks that they move as traffic does."""
