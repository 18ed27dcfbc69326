import re

from natterjack_gateway.app import build_litestar
from natterjack_gateway.schema import http_routes


def test_health(stack):
    assert stack.stranger.get("/health/live").status_code == 200
    checks = stack.stranger.get("/health/ready").json()["checks"]
    assert checks.items() >= dict.fromkeys(["nats", "database", "chat", "ledger"], True).items()


def test_every_route_is_in_the_schema_with_a_summary(stack):
    schema = stack.stranger.get("/openapi.json")
    paths, components = schema.json()["paths"], schema.json()["components"]["schemas"]
    unexplained = [
        path for method, path, _ in http_routes(build_litestar(None)) if not paths[path][method.lower()]["summary"]
    ]
    assert unexplained == []
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', schema.text)) <= components.keys()
    assert "messages" in components["ChatCompletionRequest"]["required"]


def test_the_schemas_page_needs_no_other_host(stack):
    links = re.findall(r'(?:src|href)="(?!data:)([^"]+)"', stack.stranger.get("/docs").text)
    assert [(link[:5], stack.stranger.get(link).status_code) for link in links] == [("docs/", 200)] * 3
