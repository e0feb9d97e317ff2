"""A cell's state outside the process: as a snapshot, and in SQLite."""
