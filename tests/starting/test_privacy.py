import secrets

from tests.harness.processes import wait_until
from tests.harness.provider import error_reply, openai_answer, raw_stream


def test_no_file_and_no_log_holds_a_prompt_an_answer_or_a_key(stack, provider):
    marker, key = f"marker{secrets.token_hex(6)}", stack.new_key(budget_eur=100)
    client = stack.client(key["key"])

    def ask(content=marker, headers=None, **fields):
        body = {"model": "fast", "messages": [{"role": "user", "content": content}], **fields}
        return client.post("/v1/chat/completions", json=body, headers=headers)

    provider.script = openai_answer([marker])
    assert marker in ask().text
    assert marker in ask(stream=True).text
    assert marker in ask(f"{marker} " * 100_000).text
    assert marker in ask(stream=True, headers={"X-Resumable": "true"}).text
    assert ask(temperature=marker).status_code == 400
    assert ask(model=marker).status_code == 404
    assert client.get(f"/v1/{marker}?q={marker}").status_code == 404
    provider.script = error_reply(400, f"I won't answer {marker}")
    assert ask().status_code == 400
    provider.script = raw_stream(f"data: {{{marker}\n\n".encode())
    assert ask(stream=True).status_code == 502

    wait_until(lambda: len(stack.sql("SELECT 1 FROM usage_records WHERE key_id = ?", key["id"])) == 6)
    assert stack.files_holding(key["id"]), "the search does see what is stored"
    assert stack.files_holding(marker) == stack.files_holding(key["key"]) == []
    assert marker not in stack.admin.get("/metrics").text


def test_the_request_id_is_in_each_services_log(stack):
    body = {"model": "fast", "messages": [{"role": "user", "content": "Hi"}]}
    request_id = stack.admin.post("/v1/chat/completions", json=body).headers["x-request-id"]

    def services():
        return {event["service"] for event in stack.log_events() if event.get("request_id") == request_id}

    wait_until(lambda: services() == {"gateway", "chat"})
    assert stack.stranger.get("/health/live", headers={"X-Request-Id": "mine-1"}).headers["x-request-id"] == "mine-1"
    assert stack.stranger.get("/health/live", headers={"X-Request-Id": 'a"b'}).headers["x-request-id"] != 'a"b'
