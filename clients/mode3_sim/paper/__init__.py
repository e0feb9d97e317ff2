"""Reproduces the experiments of the paper that mode3 implements."""
