"""The client that a vehicle simulator imports to talk to a mode3 service."""

from mode3.schema.grant_columns import ColumnResult, GrantColumns
from mode3_client.client import Client
from mode3_client.connection import ServiceError, Unreachable

__all__ = ["Client", "ColumnResult", "GrantColumns", "ServiceError", "Unreachable"]
