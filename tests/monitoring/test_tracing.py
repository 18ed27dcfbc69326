import secrets
import subprocess
import sys

import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.trace.v1.trace_pb2 import Span, Status

from natterjack_runtime.settings import Settings, StartError
from natterjack_runtime.settings.platform import TracingSettings
from natterjack_runtime.tracing import traces_url
from tests.harness.processes import clean_environment, wait_until
from tests.harness.provider import error_reply, openai_answer

PARENT = "00f067aa0ba902b7"


def traced_chat(watched, **fields):
    """The request's spans by kind, once all three have come."""
    trace_id = secrets.token_hex(16)
    body = {"model": "fast", "messages": [{"role": "user", "content": "private prompt"}], **fields}
    watched.stack.admin.post("/v1/chat/completions", json=body, headers={"traceparent": f"00-{trace_id}-{PARENT}-01"})

    def spans():
        exports = [ExportTraceServiceRequest.FromString(exchange.raw) for exchange in list(watched.collector.seen)]
        scopes = [scope for export in exports for resource in export.resource_spans for scope in resource.scope_spans]
        return {span.kind: span for scope in scopes for span in scope.spans if span.trace_id.hex() == trace_id}

    kinds = (Span.SPAN_KIND_SERVER, Span.SPAN_KIND_CONSUMER, Span.SPAN_KIND_CLIENT)
    wait_until(lambda: spans().keys() >= set(kinds))
    assert {exchange.request.path for exchange in watched.collector.seen} == {"/v1/traces"}
    assert not any(b"private" in exchange.raw for exchange in watched.collector.seen)
    return [spans()[kind] for kind in kinds]


def attributes(span):
    return {pair.key: getattr(pair.value, pair.value.WhichOneof("value")) for pair in span.attributes}


@pytest.mark.parametrize("stream", [False, True])
def test_one_trace_runs_through_http_nats_and_the_provider_call(watched, stream):
    watched.model.script = openai_answer(["private ", "answer"])
    http, job, call = traced_chat(watched, stream=stream)
    assert [span.name for span in (http, job, call)] == ["POST /v1/chat/completions", "chat.complete", "chat model-a"]
    assert [span.parent_span_id for span in (http, job, call)] == [bytes.fromhex(PARENT), http.span_id, job.span_id]
    assert attributes(http)["http.response.status_code"] == 200
    expected = {
        "gen_ai.operation.name": "chat",
        "gen_ai.request.model": "model-a",
        "gen_ai.usage.input_tokens": 10,
        "gen_ai.usage.output_tokens": 2,
    }
    assert {name: attributes(call).get(name) for name in expected} == expected
    assert attributes(call)["gen_ai.provider.name"]


def test_a_failed_call_is_marked_by_its_kind_and_not_by_its_words(watched):
    watched.model.script = error_reply(400, "private prompt is not allowed")
    _, job, call = traced_chat(watched)
    for span in (job, call):
        assert (span.status.code, attributes(span)["error.type"]) == (Status.STATUS_CODE_ERROR, "invalid_request")


def test_a_providers_fault_marks_the_requests_span_too(watched):
    watched.model.script = error_reply(404, "no such model")
    http, _, _ = traced_chat(watched)
    assert (http.status.code, attributes(http)["error.type"]) == (Status.STATUS_CODE_ERROR, "provider_error")


def test_tracing_is_off_and_loads_nothing_by_default():
    program = """
import sys
from natterjack_runtime import tracing
from natterjack_runtime.settings import Settings
tracing.configure_tracing(Settings(), "gateway")
with tracing.span("request") as span:
    print(span, tracing.traceparent(), [name for name in sys.modules if "opentelemetry" in name])
"""
    assert subprocess.check_output([sys.executable, "-c", program], env=clean_environment()) == b"None None []\n"


@pytest.mark.parametrize(
    ("endpoint", "variables", "url"),
    [
        ("http://otel.test:4318/", {"ENDPOINT": "http://other.test"}, "http://otel.test:4318/v1/traces"),
        ("https://otel.test/own/path", {}, "https://otel.test/own/path"),
        (None, {"ENDPOINT": "http://otel.test/otlp"}, "http://otel.test/otlp/v1/traces"),
        (None, {"TRACES_ENDPOINT": "http://otel.test/t"}, "http://otel.test/t"),
        (None, {"ENDPOINT": "http://otel.test:4317", "PROTOCOL": "grpc"}, None),
    ],
)
def test_the_collectors_address_comes_from_the_settings_or_the_usual_variables(monkeypatch, endpoint, variables, url):
    monkeypatch.setattr("os.environ", {f"OTEL_EXPORTER_OTLP_{name}": value for name, value in variables.items()})
    assert traces_url(Settings(tracing=TracingSettings(endpoint=endpoint))) == url


def test_an_endpoint_that_is_no_url_stops_the_start():
    with pytest.raises(StartError, match=r"tracing\.endpoint"):
        traces_url(Settings(tracing=TracingSettings(endpoint="otel.test:4318")))
