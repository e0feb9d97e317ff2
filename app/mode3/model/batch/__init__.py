"""Reports and grants in bulk, as arrays."""
