from typing import Annotated

from natterjack_contracts.client_json import MAX_VALUES
from natterjack_runtime.settings.section import Section, doc


class BusSettings(Section):
    replicas: Annotated[int, doc("Copies of each stream. Use 3 on a NATS cluster.", ge=1, le=5)] = 1
    queue_size: Annotated[int, doc("Jobs that may wait for each kind of worker; more get 503.", ge=1)] = 5000
    gather_ms: Annotated[
        int,
        doc(
            "How long a busy worker may delay tokens in the middle of a stream, to send them in batches.", ge=1, le=500
        ),
    ] = 50
    resumable_seconds: Annotated[
        int, doc("How long a resumable answer is kept in memory. One that runs longer is renewed.", ge=1)
    ] = 600
    resumable_megabytes: Annotated[int, doc("NATS memory for all resumable answers.", ge=1)] = 256
    tls_ca_file: Annotated[str, doc("The CA certificate that signed the NATS servers' certificates.")] | None = None
    tls_cert_file: Annotated[str, doc("A client certificate for NATS.")] | None = None
    tls_key_file: Annotated[str, doc("The client certificate's key.")] | None = None


class LimitSettings(Section):
    body_megabytes: Annotated[int, doc("The largest JSON request body.", ge=1)] = 32
    open_jobs: Annotated[
        int, doc("The most jobs that one gateway has open at once. Further requests get 503.", ge=1)
    ] = 20000
    budget_max_tokens: Annotated[
        int, doc("`max_tokens` for a request under a budget, if neither the request nor its model sets a limit.", ge=1)
    ] = 4096
    hold_seconds: Annotated[float, doc("How long a dead gateway's reservations last.", ge=1)] = 30
    keep_alive_seconds: Annotated[float, doc("How long a stream may be silent before it sends a keep-alive.", gt=0)] = (
        15
    )
    budget_wait_seconds: Annotated[
        float,
        doc("How long a request waits for money that other requests have reserved, before it gets 429.", ge=0, le=600),
    ] = 30
    json_values: Annotated[int, doc("The most values in a JSON request body.", ge=1000)] = MAX_VALUES


class TracingSettings(Section):
    endpoint: Annotated[str, doc("An OTLP/HTTP traces URL. Setting it turns tracing on.")] | None = None
    sample_ratio: Annotated[float, doc("The share of requests traced.", ge=0, le=1)] = 1.0
