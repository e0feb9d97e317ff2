"""The radio standards. Code outside this folder asks a pool's `Standard`, and knows none of their numbers."""
