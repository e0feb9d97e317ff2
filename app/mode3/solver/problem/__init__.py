"""One window's data, as both searches and the exact model read it."""
