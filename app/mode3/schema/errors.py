"""The one shape in which bad input is described, over HTTP and in the library alike."""

from collections.abc import Sequence

from pydantic import BaseModel, Field

MOST_DETAILS = 20


class ErrorDetail(BaseModel):
    """One fault in the input."""

    field: str | None = Field(None, description="Where it is, such as `vehicles[3].sinr_db`.")
    vehicle_id: str | None = Field(None, description="The vehicle whose report holds it.")
    message: str = Field(description="The cause and the cure.")

    def __str__(self) -> str:
        vehicle = f"vehicle {self.vehicle_id!r}" if self.vehicle_id is not None else None
        place = ", ".join(part for part in (vehicle, self.field) if part)
        return f"{place}: {self.message}" if place else self.message


class ErrorBody(BaseModel):
    """The body of every 4xx and 5xx reply."""

    code: str = Field(description="A stable name for the kind of error.", examples=["invalid_input"])
    message: str = Field(description="The cause and the cure, for a person.")
    details: list[ErrorDetail] = Field(description=f"Up to {MOST_DETAILS} faults, one by one.")


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the cure."""

    def __init__(self, faults: str | Sequence[ErrorDetail], code: str = "invalid_input") -> None:
        super().__init__(faults, code)  # these arguments are what pickling carries between processes
        details = [] if isinstance(faults, str) else list(faults[:MOST_DETAILS])
        message = faults if isinstance(faults, str) else "\n".join(map(str, details))
        if details and len(faults) > len(details):
            message += f"\n... and {len(faults) - len(details)} more"
        self.body = ErrorBody(code=code, message=message, details=details)
        self.faults = [] if isinstance(faults, str) else list(faults)

    def within(self, field: str) -> "InputError":
        """The same faults, as found inside that field of a larger document."""
        if not field or not self.faults:
            return self
        faults = []
        for fault in self.faults:
            inner = fault.field or ""
            place = field + inner if inner[:1] in ("", "[") else f"{field}.{inner}"
            faults.append(fault.model_copy(update={"field": place}))
        return InputError(faults, self.body.code)

    def __str__(self) -> str:
        return self.body.message
