"""From a request's bytes to arrays, and back."""
