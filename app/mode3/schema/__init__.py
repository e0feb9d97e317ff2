"""The wire types: what users send, and what they get back."""
