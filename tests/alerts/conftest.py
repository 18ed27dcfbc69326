from types import SimpleNamespace

import pytest

from tests.alerts.payloads import TOKEN, json_url
from tests.harness.processes import free_port
from tests.harness.provider import ScriptedServer, acme_config, json_reply
from tests.harness.stack import Stack


@pytest.fixture(scope="package")
def alerting_site(tmp_path_factory):
    with ScriptedServer(json_reply({})) as good, ScriptedServer(json_reply({})) as flaky, ScriptedServer() as model:
        routes = f"""
[alerts]
token = "{TOKEN}"
wait_seconds = 30
retry_seconds = 4

[[alerts.routes]]
match_not = {{ team = "nobody" }}
match_not_re = {{ team = "summarised|unreachable" }}
notify = ["{json_url(good, "all")}"]

[[alerts.routes]]
name = "pager"
match = {{ severity = "critical" }}
match_re = {{ env = "prod|staging" }}
notify = ["{json_url(good, "pager")}", "{json_url(good, "all")}"]

[[alerts.routes]]
name = "flaky"
match = {{ team = "flaky" }}
notify = ["json://user:url-password@127.0.0.1:{flaky.port}/url-path-secret"]

[[alerts.routes]]
match = {{ team = "unreachable" }}
notify = ["json://user:url-password@127.0.0.1:{free_port()}/url-path-secret"]

[[alerts.routes]]
match = {{ team = "summarised" }}
notify = ["{json_url(good, "one")}", "{json_url(good, "two")}"]
summary = true
"""
        config = f'log_level = "debug"\n{acme_config(model)}{routes}'
        with Stack(tmp_path_factory.mktemp("alerts"), config, workers="alerting,chat") as stack:
            yield SimpleNamespace(stack=stack, good=good, flaky=flaky, model=model)


@pytest.fixture
def site(alerting_site):
    """Natterjack with routes to two receivers, and a model for summaries."""
    for server in (alerting_site.good, alerting_site.flaky, alerting_site.model):
        server.reset()
    return alerting_site
