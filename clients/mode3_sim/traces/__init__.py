"""Reads mobility traces, whose format is told from their content."""
