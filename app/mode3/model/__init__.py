"""Reports, rows and grants as arrays: what the solver and the verifier are both given."""
