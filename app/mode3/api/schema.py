"""The OpenAPI document. Routes read their own bodies, so their schemas are declared through here."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from mode3.api.errors import STATUS
from mode3.api.portable import Schema, portable
from mode3.schema.errors import ErrorBody
from mode3.schema.state import EPOCH_HEADER

_MODELS: dict[str, type[BaseModel]] = {}
_BODY_ERRORS = ("incomplete_body", "too_large", "not_json", "bad_json", "invalid_input")
_EPOCH = {
    "description": "Names the run of the cell's window numbers, and changes when they begin anew.",
    "schema": {"type": "string"},
}


def ref(model: type[BaseModel]) -> Schema:
    _MODELS[model.__name__] = model
    return {"$ref": f"#/components/schemas/{model.__name__}"}


def json_reply(description: str, schema: Schema, links: Schema | None = None) -> Schema:
    content = {"description": description, "content": {"application/json": {"schema": schema}}}
    return content | ({"links": links} if links else {})


def any_of(*models: type[BaseModel]) -> Schema:
    return {"anyOf": [ref(model) for model in models]} if len(models) > 1 else ref(*models)


def event_reply(model: type[BaseModel], *others: type[BaseModel]) -> Schema:
    event = {
        "type": "object",
        "properties": {
            "id": {"type": "string", "description": "The window number."},
            "data": {
                "type": "string",
                "contentMediaType": "application/json",
                "contentSchema": any_of(model, *others),
            },
        },
    }
    return {
        "description": f"Server-sent events without end, one for each window: `id` is its number, and `data` "
        f"one `{model.__name__}` as JSON. It begins with the latest window, or after `Last-Event-ID`. A "
        "listener that falls behind skips to the latest. A comment line comes every 5 s.",
        "content": {"text/event-stream": {"schema": event}},
    }


def operation(
    replies: dict[int, Schema],
    *errors: str,
    body: Schema | None = None,
    example: Any = None,
    optional: bool = False,
) -> dict[str, Any]:
    """The arguments that declare a route's replies, its error codes and its body."""
    by_status: dict[int, list[str]] = {}
    for code in dict.fromkeys(("unauthorized", "foreign_origin", *errors, *(_BODY_ERRORS if body else ()))):
        by_status.setdefault(STATUS[code], []).append(f"`{code}`")
    failures = {status: json_reply(", ".join(codes), ref(ErrorBody)) for status, codes in by_status.items()}
    extra: Schema = {
        "responses": {str(status): item for status, item in sorted((replies | failures).items())}
    }
    if body:
        content = {"application/json": {"schema": body, "example": example}}
        extra["requestBody"] = {"required": not optional, "content": content}
    return {"status_code": min(replies), "openapi_extra": extra}


def build_document(app: FastAPI) -> Schema:
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    declared = {
        (getattr(route, "path_format", None), method.lower()): getattr(route, "openapi_extra", None) or {}
        for router in app.state.routers
        for route in router.routes
        for method in route.methods
    }
    for path, methods in document["paths"].items():
        for method, item in methods.items():
            # In place of FastAPI's guesses, and of its copy of the example, which has lost its nulls.
            item.update(declared[path, method])
            for parameter in item.get("parameters", ()):
                if examples := parameter["schema"].pop("examples", None):
                    parameter["example"] = examples[0]  # Swagger UI fills in only this one
            if path == "/healthz":
                item["security"], item["responses"] = [], {"200": item["responses"]["200"]}
            elif "{cell}" in path:
                item["responses"] = {
                    status: reply | ({"headers": {EPOCH_HEADER: _EPOCH}} if status < "300" else {})
                    for status, reply in item["responses"].items()
                }
    _, schemas = models_json_schema(
        [(model, "validation") for model in _MODELS.values()], ref_template="#/components/schemas/{model}"
    )
    token = {"type": "http", "scheme": "bearer", "description": "Needed only if the service has `--token`."}
    document["components"] = {"schemas": portable(schemas["$defs"]), "securitySchemes": {"token": token}}
    document["security"] = [{}, {"token": []}]
    return document
