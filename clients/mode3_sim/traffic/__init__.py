"""Where the vehicles are in each window."""
