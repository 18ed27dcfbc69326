"""Schemathesis sends every route what its schema allows and what it forbids. FUZZ_EXAMPLES=100 digs deeper."""

import os
from contextlib import ExitStack, suppress
from unittest import SkipTest

import pytest
import requests
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode

from tests.harness.provider import ScriptedServer, acme_config, error_reply, openai_answer
from tests.harness.stack import ADMIN_KEY, Stack

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 4))
# The search and image workers fetch addresses that a request names, so they meet no made-up request that has one.
WORKERS = "chat,ledger,conversion,speech,transcription,alerting"
MORE_SETTINGS = f"""
[models.voice]
task = "speech"
routes = ["plain/voice"]

[models.ears]
task = "transcription"
routes = ["plain/ears"]

[alerts]
token = "{ADMIN_KEY}"

[auth]
erni_anonymous_rpm = 0
login_failures = 0
"""


async def answer_only_chat(exchange):
    is_chat = exchange.request.path.endswith("/chat/completions")
    return await (openai_answer() if is_chat else error_reply(400, "only chat is served"))(exchange)


def store_one_of_each(stack):
    """So that id 1 is the caller's own, and a request gets past its 404."""
    turn = {"userMessageParts": [{"type": "text", "text": "Hi"}], "modelName": "fast"}
    stack.admin.post("/api/projects", json={"title": "P"}).raise_for_status()
    stack.admin.post("/api/projects/1/files", files={"file": ("a.txt", b"text")}).raise_for_status()
    stack.admin.post("/api/chats/persist-user-message", json=turn).raise_for_status()


def name_what_exists(case):
    case.path_parameters = dict.fromkeys(case.path_parameters or (), "1")
    if isinstance(case.body, dict):
        case.body |= {name: "fast" for name in ("model", "model_id", "modelId") if name in case.body}
        case.body |= {name: 1 for name in ("chatId", "chatSessionId", "messageId", "projectId") if name in case.body}


def keep_on_loopback(case, provider):
    """A provider that is saved or tested is called, and so are its proxy and its cloud's sign-in."""
    if case.path.startswith(("/admin/providers/", "/admin/test/providers/")) and isinstance(case.body, dict):
        elsewhere = ("proxy", "credentials", "client_secret")
        case.body = {name: v for name, v in case.body.items() if name not in elsewhere} | {"base_url": provider.url}


def faults_of(operation, mode, stack, session, provider):
    faults, sent = [], []

    @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck), database=None)
    @given(operation.as_strategy(generation_mode=mode), st.booleans())
    def send(case, at_random):
        if not at_random:
            name_what_exists(case)
        keep_on_loopback(case, provider)
        headers = {"Authorization": f"Bearer {ADMIN_KEY}"}
        reply = case.call(base_url=stack.url, session=session, headers=headers, timeout=90, allow_redirects=False)
        sent.append(case)
        if reply.status_code == 500:
            faults.append(f"{operation.label} {case.path_parameters} {case.query} {case.body!r}"[:600])

    with suppress(Unsatisfiable, SkipTest):  # a route with no input has nothing to get wrong
        send()
    if operation.path == "/admin/budget":  # or its limits would refuse what the other routes are sent
        lifted = dict.fromkeys(("budget_eur", "rpm", "tpm", "concurrency"))
        stack.admin.patch("/admin/budget", json=lifted).raise_for_status()
    assert sent or mode is GenerationMode.NEGATIVE, operation.label
    return faults


@pytest.mark.timeout(900)
@pytest.mark.parametrize(("workers", "only"), [(WORKERS, None), ("search", "/api/search")])
def test_no_request_gives_500(tmp_path, workers, only):
    with ExitStack() as running:
        provider = running.enter_context(ScriptedServer(answer_only_chat))
        config = acme_config(provider) + MORE_SETTINGS
        stack = running.enter_context(Stack(tmp_path, config, workers))
        session = running.enter_context(requests.Session())
        session.trust_env = False
        store_one_of_each(stack)
        schema = schemathesis.openapi.from_dict(stack.stranger.get("/openapi.json").json())
        # Or half of its requests would go without the key, which test_access.py covers.
        schema.config.generation.update(with_security_parameters=False)
        operations = [found.ok() for found in (schema.include(path=only) if only else schema).get_all_operations()]
        operations.sort(key=lambda operation: operation.method.upper() == "DELETE")
        assert operations
        faults = [
            f for op in operations for mode in GenerationMode for f in faults_of(op, mode, stack, session, provider)
        ]
        # A crash inside a stream, or in a worker, has no 500 to show.
        crashes = [event for event in stack.log_events() if event["event"].endswith("crashed")]
        assert (faults, crashes) == ([], [])
