"""The OpenAPI document, from what each route declares."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import msgspec
from litestar import Litestar
from litestar.handlers import HTTPRouteHandler
from litestar.routes import HTTPRoute

from natterjack_gateway.edge.routes import RouteSpec
from natterjack_runtime import VERSION

_PATH_PARAMETER = re.compile(r"\{(\w+):\w+\}")


def http_routes(app: Litestar) -> Iterator[tuple[str, str, HTTPRouteHandler]]:
    """Method, path and handler, less the OPTIONS routes that Litestar adds."""
    for route in app.routes:
        if isinstance(route, HTTPRoute):
            for method, (handler, _) in route.route_handler_map.items():
                if "spec" in handler.opt:
                    yield method, _PATH_PARAMETER.sub(r"{\1}", route.path), handler


def openapi_document(app: Litestar) -> dict[str, Any]:
    routes = list(http_routes(app))
    specs: list[RouteSpec] = [handler.opt["spec"] for _, _, handler in routes]
    types = list({t: None for spec in specs for t in (*spec.bodies, spec.form, spec.query, spec.reply) if t})
    found, components = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")
    schemas = dict(zip(types, found, strict=True))
    for component in components.values():
        for field in component.get("properties", {}).values():
            _mend_field(field)
    paths: dict[str, dict[str, Any]] = {}
    for (method, path, handler), spec in zip(routes, specs, strict=True):
        summary, _, description = (inspect.getdoc(handler.fn) or "").partition("\n")
        operation: dict[str, Any] = {
            "operationId": re.sub(r"\W+", "_", f"{method.lower()}{path}").strip("_"),
            "tags": [handler.opt["api"].title],
            "summary": summary,
            "description": description.strip(),
            "security": [] if spec.access == "public" else [{"bearer": []}],
            "parameters": _parameters(
                path, components[schemas[spec.query]["$ref"].rsplit("/")[-1]] if spec.query else {}
            ),
            "responses": {
                "200": {"description": "Success", "content": _reply_content(spec, schemas)},
                "default": {"description": "An error, in this API's shape"},
            },
        }
        if content := _request_content(spec, schemas):
            operation["requestBody"] = {"required": True, "content": content}
        paths.setdefault(path, {})[method.lower()] = operation
    return {
        "openapi": "3.1.0",
        "info": {"title": "Natterjack", "version": VERSION},
        "paths": dict(sorted(paths.items())),
        "components": {"schemas": components, "securitySchemes": {"bearer": {"type": "http", "scheme": "bearer"}}},
    }


def _mend_field(field: dict[str, Any]) -> None:
    """msgspec describes Decimal as a string and knows nothing of uploads."""
    for choice in (field, *field.get("anyOf", ()), field.get("items") or {}):
        if choice.get("format") == "decimal":
            choice["type"] = "number"
        elif choice.get("$ref", "").endswith("/Upload"):
            del choice["$ref"]
            choice.update(type="string", format="binary")


def _parameters(path: str, query: dict[str, Any]) -> list[dict[str, Any]]:
    in_path = [
        {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
        for name in re.findall(r"\{(\w+)\}", path)
    ]
    return in_path + [
        {"name": name, "in": "query", "required": name in query.get("required", ()), "schema": schema}
        for name, schema in query.get("properties", {}).items()
    ]


def _request_content(spec: RouteSpec, schemas: dict[Any, Any]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    if bodies := [schemas[body] for body in spec.bodies]:
        content["application/json"] = {"schema": bodies[0] if len(bodies) == 1 else {"anyOf": bodies}}
    if spec.form:
        content["multipart/form-data"] = {"schema": schemas[spec.form]}
    return content


def _reply_content(spec: RouteSpec, schemas: dict[Any, Any]) -> dict[str, Any]:
    content: dict[str, Any] = {"application/json": {"schema": schemas[spec.reply]}} if spec.reply else {}
    return content | {media_type: {} for media_type in spec.produces}
