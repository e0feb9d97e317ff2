"""The verifier, and the paper's conflict matrices. They share no logic with the solver."""
