"""Cells: reports in, a window solved in a worker process, grants out. No HTTP."""
