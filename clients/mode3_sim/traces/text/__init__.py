"""A file's lines, and the values in them."""
