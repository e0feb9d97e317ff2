"""Requests that are well formed, but that the service cannot grant."""


class Refusal(Exception):
    """`code` is the stable name of the cause; the message holds the cure."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code
