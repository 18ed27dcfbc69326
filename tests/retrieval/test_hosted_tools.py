"""`web_search` and `file_search` on a model that can only call functions, through the official SDKs."""

import anthropic
import openai
import pytest

from tests.harness.processes import wait_until
from tests.retrieval.remote import store_of

WEB = {"type": "web_search"}
ANTHROPIC_WEB = {"type": "web_search_20250305", "name": "web_search"}
QUESTION = {"role": "user", "content": "How far?"}
ANSWER = "It is heard far [1]. So there."
ROUND_EUR = (100 * 0.5 + 10 * 1.5) / 1e6


def respond(sdk, streamed, **options):
    if not streamed:
        return sdk.responses.create(model="fast", input="How far?", **options)
    with sdk.responses.stream(model="fast", input="How far?", **options) as stream:
        return stream.get_final_response()


def claude(stack):
    return anthropic.Anthropic(base_url=stack.url, api_key=stack.new_key()["key"], max_retries=0)


def spends(stack, key, eur):
    wait_until(lambda: stack.key_state(key)["spent_eur"] == pytest.approx(eur), 10)


@pytest.mark.parametrize("streamed", [False, True])
def test_responses_search_the_web_and_cite_it(stack, remote, streamed):
    sdk = stack.openai((key := stack.new_key(budget_eur=1))["key"])
    response = respond(sdk, streamed, tools=[WEB], tool_choice={"type": "web_search_preview"}, max_output_tokens=50)
    call, message = response.output
    assert (call.type, call.status, call.action.query) == ("web_search_call", "completed", "toad")
    (note,) = message.content[0].annotations
    assert (response.output_text, note.url, ANSWER[note.start_index : note.end_index]) == (ANSWER, remote.page, "[1]")
    first, second = remote.bodies("/completions")
    assert (first["tool_choice"]["function"], "tool_choice" in second) == ({"name": "web_search"}, False)
    assert "2 km away" in second["messages"][-1]["content"]
    assert (second["max_tokens"], response.usage.input_tokens, response.tools[0].type) == (40, 200, "web_search")
    spends(stack, key, 2 * ROUND_EUR)
    again = sdk.responses.with_raw_response.create(model="fast", input="And?", previous_response_id=response.id)
    assert "x-natterjack-warning" not in again.headers


@pytest.mark.parametrize("streamed", [False, True])
def test_messages_search_the_web_and_cite_it(stack, remote, streamed):
    sdk, options = claude(stack), {"max_tokens": 99, "messages": [QUESTION], "tools": [ANTHROPIC_WEB]}
    if streamed:
        with sdk.messages.stream(model="fast", **options) as stream:
            message = stream.get_final_message()
    else:
        message = sdk.messages.create(model="fast", **options)
    call, result, cited, rest = message.content
    assert (call.type, call.input, result.tool_use_id) == ("server_tool_use", {"query": "toad"}, call.id)
    assert (result.content[0].url, cited.citations[0].url, cited.text + rest.text) == (remote.page, remote.page, ANSWER)
    assert (message.stop_reason, message.usage.server_tool_use.web_search_requests) == ("end_turn", 1)
    # A provider with its own search keeps it, and gets none of our blocks.
    options["messages"] = [QUESTION, {"role": "assistant", "content": message.content}, QUESTION]
    assert sdk.messages.create(model="own-search", **options).content[0].text == "Own."
    (sent,) = remote.bodies("/messages")
    assert (sent["tools"], "natterjack" in str(sent), "srvtoolu" in str(sent)) == ([ANTHROPIC_WEB], False, False)


def test_no_page_is_fetched_without_leave_or_from_a_blocked_domain(stack, remote):
    respond(stack.openai(), False, tools=[WEB | {"external_web_access": False}])
    tool = ANTHROPIC_WEB | {"blocked_domains": ["127.0.0.1"]}
    message = claude(stack).messages.create(model="fast", max_tokens=99, messages=[QUESTION], tools=[tool])
    assert (message.content[1].content, set(remote.fetched)) == ([], {"/search"})


def test_the_rounds_are_limited_and_one_reservation_covers_them(stack, remote):
    remote.searches = 99
    assert [item.type for item in respond(stack.openai(), True, tools=[WEB]).output] == [
        *["web_search_call"] * 2,
        "message",
    ]
    assert len(respond(stack.openai(), False, tools=[WEB], max_tool_calls=1).output) == 2
    poor = stack.openai(stack.new_key(budget_eur=0.01)["key"])  # three results of 16,000 bytes could cost 0.024
    assert respond(poor, False, max_output_tokens=50).output_text == ANSWER
    with pytest.raises(openai.APIStatusError) as refused:
        respond(poor, False, tools=[WEB], max_output_tokens=50)
    assert refused.value.status_code == 402


def test_a_clients_own_function_of_the_same_name_is_still_the_clients(stack, remote):
    own = {"type": "function", "name": "web_search", "parameters": {"type": "object"}}
    (call,) = respond(stack.openai(), False, tools=[own, WEB]).output
    assert (call.type, call.name, remote.fetched) == ("function_call", "web_search", [])


@pytest.mark.parametrize("streamed", [False, True])
def test_file_search_cites_the_file_and_bills_every_step(stack, remote, streamed):
    sdk = stack.openai((key := stack.new_key(budget_eur=1, concurrency=1))["key"])
    tool = {"type": "file_search", "vector_store_ids": [store_of(sdk, toads="A toad calls.", prize="The best pond.")]}
    call, message = respond(sdk, streamed, tools=[tool]).output
    assert (call.queries, [hit.filename for hit in call.results]) == (["toad"], ["prize.txt", "toads.txt"])  # reranked
    (note,) = message.content[0].annotations
    assert (note.type, note.filename, sdk.files.content(note.file_id).text) == (
        "file_citation",
        "prize.txt",
        "The best pond.",
    )
    spends(stack, key, 2 * ROUND_EUR + (3 * 5 * 1 + 7 * 2) / 1e6)
    with pytest.raises(openai.NotFoundError):
        respond(stack.openai(), streamed, tools=[tool])
