"""Positions, and the clusters that follow from them."""
