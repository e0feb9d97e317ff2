"""The sidelink: propagation, reception, and the reports that vehicles make of it."""
