"""The schedulers that a study can run: the service, the baselines, and a user's own."""
