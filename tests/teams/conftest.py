from types import SimpleNamespace

import pytest

from tests.harness.identity import IdentityProvider
from tests.harness.processes import Process, free_port, wait_until
from tests.harness.provider import ScriptedServer, acme_config, json_reply
from tests.harness.stack import NATTERJACK, Endpoint, Stack


@pytest.fixture(scope="package")
def company(shared_provider, tmp_path_factory):
    """Two gateways on SQLite. The second takes no passwords, and links accounts by email."""
    with IdentityProvider() as identity, ScriptedServer(json_reply({})) as receiver:
        config = f"""{acme_config(shared_provider)}
[providers.gone]
base_url = "http://127.0.0.1:{free_port()}/v1"

[models.shaky]
routes = ["gone/model-x", "plain/model-b"]
input_price = 1
output_price = 1

[chat]
retries = 0

[[alerts.routes]]
match = {{ source = "natterjack" }}
notify = ["json://127.0.0.1:{receiver.port}/notify"]

{identity.config}admin_groups = ["operators"]
"""
        with Stack(tmp_path_factory.mktemp("company"), config, workers="chat,ledger,alerting") as stack:
            second, strict = Endpoint(), stack.folder / "strict.toml"
            strict.write_text(
                f'{config}link_by_email = true\nallowed_groups = ["staff"]\n[auth]\npassword_sign_in = false'
            )
            command = [*NATTERJACK, "gateway", "--config", strict, "--data", stack.data, "--port", second.port]
            process = Process(command, stack.folder / "second.log", stack.env, cwd=stack.folder)
            try:
                wait_until(lambda: second.is_ready() and second.workers_alive("chat"), 60)
                yield SimpleNamespace(stack=stack, gateways=[stack, second], identity=identity, receiver=receiver)
            finally:
                process.kill()


@pytest.fixture
def stack(company, provider):
    return company.stack
