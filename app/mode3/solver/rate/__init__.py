"""The search for the paper's objective: who sends, who is in band, and the summed utility."""
