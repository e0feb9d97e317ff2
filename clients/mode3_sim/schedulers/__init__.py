"""The schedulers that a study can run: the service, and the baselines."""
