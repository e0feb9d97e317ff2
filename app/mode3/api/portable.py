"""Rewrites pydantic's schemas into the plainer forms from which client generators make working code."""

import json
from typing import Any

Schema = dict[str, Any]


def portable(models: dict[str, Schema]) -> dict[str, Schema]:
    """The same models, and those that were written out inside them."""
    named: dict[str, Schema] = {}
    for name, model in models.items():
        named[name] = _rewritten(model, named)
    return dict(sorted(named.items()))


def _rewritten(schema: Schema, named: dict[str, Schema]) -> Schema:
    schema = _without_default(schema)
    if "properties" in schema:
        schema["properties"] = {name: _inner(item, named) for name, item in schema["properties"].items()}
    if "items" in schema:
        schema["items"] = _inner(schema["items"], named)
    if "anyOf" in schema:
        forms = [_inner(form, named) for form in schema.pop("anyOf")]
        schema = _union(forms) | schema
    return schema


def _inner(schema: Schema, named: dict[str, Schema]) -> Schema:
    """A generator makes a class for each object that is written out, and fails on two of one title."""
    schema = _rewritten(schema, named)
    title = schema.pop("title", None)  # pydantic's repeats the field's name
    if title is None or "properties" not in schema:
        return schema
    name = title.title().replace(" ", "")
    if named.setdefault(name, schema) != schema:
        raise ValueError(f"two different schemas have the title {title!r}")
    return {"$ref": f"#/components/schemas/{name}"}


def _without_default(schema: Schema) -> Schema:
    """Generators fail on a default that is an object, and take a field that has any for a required one."""
    schema = dict(schema)
    if isinstance(default := schema.pop("default", None), str | int | float):
        schema["description"] = f"{schema.get('description', '')} Default: `{json.dumps(default)}`.".lstrip()
    return schema


def _union(forms: list[Schema]) -> Schema:
    """Generated code tells forms apart by their JSON type, so all the arrays among them become one."""
    flat = [each for form in forms for each in form.get("anyOf", [form])]
    flat = [form for i, form in enumerate(flat) if form not in flat[:i]]
    arrays = [form for form in flat if "items" in form]
    if len(arrays) > 1:
        shared = {key: value for key, value in arrays[0].items() if all(a.get(key) == value for a in arrays)}
        merged = shared | {"items": _union([array["items"] for array in arrays])}
        flat = [merged, *(form for form in flat if form not in arrays)]
    return {"anyOf": flat} if len(flat) > 1 else flat[0]
