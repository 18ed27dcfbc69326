"""Answers whose gateway has gone, with no browser to read them."""

import threading

from tests.harness.accounts import change_database
from tests.harness.processes import wait_until
from tests.harness.provider import openai_answer


def test_the_next_gateway_stores_what_nats_has_and_keeps_the_saved_start_of_what_it_has_lost(site, account):
    def answer(chat):
        message = account.client.get(f"/console/chats/{chat['id']}").json()["messages"][-1]
        return message["parts"][0]["text"], message["outcome"]["state"]

    gate = threading.Event()
    site.model.script = openai_answer(["One", " two"], gate=gate)
    kept, lost = (account.client.post("/console/answers", json={"text": "Count"}).json() for _ in range(2))
    try:
        wait_until(lambda: answer(kept) == answer(lost) == ("One", "answering"), 30)
        gateway = site.stack.child("gateway")
        gateway.kill()
        gateway.wait(30)
    finally:
        gate.set()
    change_database(site.stack, "UPDATE answers SET job_id = ? WHERE chat_id = ?", "0" * 32, lost["id"])
    change_database(site.stack, "UPDATE answers SET held_until = 0 WHERE state = 'answering'")
    wait_until(site.stack.is_ready, 60)
    wait_until(lambda: (answer(kept), answer(lost)) == (("One two", "whole"), ("One", "broken")), 30)
    assert len(site.model.seen) == 2
