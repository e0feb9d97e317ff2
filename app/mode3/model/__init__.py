"""The problem and its rules: wire types, rates, clusters and the verifier. No solver, no web."""
