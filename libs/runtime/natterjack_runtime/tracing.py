"""OpenTelemetry spans. Until `configure_tracing` finds an endpoint, `span` does nothing and imports nothing."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, Literal, Protocol

from natterjack_contracts.errors import Failure
from natterjack_runtime.settings import Settings, StartError

Kind = Literal["server", "client", "consumer", "internal"]


class Span(Protocol):
    def set_attributes(self, attributes: dict[str, Any]) -> None: ...

    def update_name(self, name: str) -> None: ...


_OFF: AbstractContextManager[None] = nullcontext()
_provider: Any = None


def configure_tracing(settings: Settings, service: str) -> None:
    global _provider
    if settings.tracing.endpoint is None:
        return
    try:
        from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
        from opentelemetry.sdk.resources import Resource
        from opentelemetry.sdk.trace import TracerProvider
        from opentelemetry.sdk.trace.export import BatchSpanProcessor
        from opentelemetry.sdk.trace.sampling import ParentBasedTraceIdRatio
    except ImportError:
        raise StartError("Wrong setting tracing.endpoint: install Natterjack with its `tracing` extra.") from None
    _provider = TracerProvider(
        sampler=ParentBasedTraceIdRatio(settings.tracing.sample_ratio),
        resource=Resource.create({"service.name": f"natterjack-{service}"}),
    )
    _provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter(settings.tracing.endpoint, timeout=5)))


def span(name: str, kind: Kind = "internal", parent: str | None = None) -> AbstractContextManager[Span | None]:
    """Gives None while tracing is off, so that callers build no attributes. `parent` is a W3C traceparent."""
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
            current.set_status(StatusCode.ERROR)
            raise
