"""A cell's flows, and the packets that they owe."""
