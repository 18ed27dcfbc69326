"""OpenTelemetry spans. Until `configure_tracing` finds an endpoint, `span` does nothing and imports nothing."""

import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, Literal, Protocol

from natterjack_contracts.errors import Failure
from natterjack_runtime.logs import log
from natterjack_runtime.settings import Settings, StartError

Kind = Literal["server", "client", "consumer", "internal"]


class Span(Protocol):
    def set_attributes(self, attributes: dict[str, Any]) -> None: ...

    def update_name(self, name: str) -> None: ...


_TRACES_PATH = "/v1/traces"
_OFF: AbstractContextManager[None] = nullcontext()
_provider: Any = None


def configure_tracing(settings: Settings, service: str) -> None:
    global _provider
    if (endpoint := traces_url(settings)) is None:
        return
    try:
        from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
        from opentelemetry.sdk.resources import Resource
        from opentelemetry.sdk.trace import TracerProvider
        from opentelemetry.sdk.trace.export import BatchSpanProcessor
        from opentelemetry.sdk.trace.sampling import ParentBasedTraceIdRatio
    except ImportError:
        if settings.tracing.endpoint is None:  # a platform may set the variables for every container
            log.warning("tracing.not_installed")
            return
        raise StartError("Wrong setting tracing.endpoint: install Natterjack with its `tracing` extra.") from None
    _provider = TracerProvider(
        sampler=ParentBasedTraceIdRatio(settings.tracing.sample_ratio),
        resource=Resource.create({"service.name": f"natterjack-{service}"}),
    )
    _provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter(endpoint, timeout=5)))


def traces_url(settings: Settings) -> str | None:
    """From the settings, or else from OpenTelemetry's own variables unless those are meant for gRPC."""
    if (endpoint := settings.tracing.endpoint) is not None:
        if not re.fullmatch(r"https?://[^/\s]+\S*", endpoint):
            raise StartError("Wrong setting tracing.endpoint: expected a URL such as http://127.0.0.1:4318.")
        return endpoint if endpoint.rstrip("/").count("/") > 2 else endpoint.rstrip("/") + _TRACES_PATH
    if os.getenv("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", os.getenv("OTEL_EXPORTER_OTLP_PROTOCOL")) == "grpc":
        return None
    base = os.getenv("OTEL_EXPORTER_OTLP_ENDPOINT")
    return os.getenv("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") or (base.rstrip("/") + _TRACES_PATH if base else None)


def span(name: str, kind: Kind = "internal", parent: str | None = None) -> AbstractContextManager[Span | None]:
    """Gives None while tracing is off, so that callers build no attributes. `parent` is a W3C traceparent.

    A span has failed when it has an `error.type`, which an exception gives it.
    """
    return _OFF if _provider is None else _recorded_span(name, kind, parent)


def traceparent() -> str | None:
    if _provider is None:
        return None
    carrier: dict[str, str] = {}
    _propagator().inject(carrier)
    return carrier.get("traceparent")


def _propagator() -> Any:
    from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

    return TraceContextTextMapPropagator()


@contextmanager
def _recorded_span(name: str, kind: Kind, parent: str | None) -> Iterator[Span]:
    from opentelemetry.trace import SpanKind, StatusCode

    context = _propagator().extract({"traceparent": parent}) if parent else None
    # An exception's message may quote a prompt, so only its type is kept.
    with _provider.get_tracer("natterjack").start_as_current_span(
        name, context, SpanKind[kind.upper()], record_exception=False, set_status_on_exception=False
    ) as current:
        try:
            yield current
        except Exception as error:
            current.set_attribute(
                "error.type", error.problem.code if isinstance(error, Failure) else type(error).__name__
            )
            raise
        finally:
            if current.is_recording() and "error.type" in current.attributes:
                current.set_status(StatusCode.ERROR)
