from types import SimpleNamespace

import pytest
from aiohttp import web

from tests.alerts.payloads import TOKEN, json_url
from tests.harness.processes import free_port
from tests.harness.provider import ScriptedServer, acme_config, json_reply
from tests.harness.stack import Stack


async def take_spans(_):
    return web.Response(content_type="application/x-protobuf")


@pytest.fixture(scope="package")
def watched_site(tmp_path_factory):
    models = json_reply({"object": "list", "data": [{"id": "model-a"}, {"id": "model-b"}]})
    with (
        ScriptedServer(on_get=models) as model,
        ScriptedServer(take_spans) as collector,
        ScriptedServer(json_reply({})) as receiver,
    ):
        metrics_port = free_port()
        config = f"""
metrics_port = {metrics_port}
{acme_config(model)}
[tracing]
endpoint = "{collector.url}"

[alerts]
token = "{TOKEN}"
[[alerts.routes]]
notify = ["{json_url(receiver)}"]
"""
        folder, quick_export = tmp_path_factory.mktemp("watched"), {"OTEL_BSP_SCHEDULE_DELAY": 200}
        with Stack(folder, config, "chat,ledger,alerting", quick_export) as stack:
            yield SimpleNamespace(stack=stack, model=model, collector=collector, metrics_port=metrics_port)


@pytest.fixture
def watched(watched_site):
    """Natterjack with a metrics port, tracing to a collector, and one route for alerts."""
    watched_site.model.reset()
    return watched_site
