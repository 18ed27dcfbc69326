"""Reranking and the hosted tools on the real llama.cpp."""

import anthropic
import gguf
import openai
import pytest

from natterjack_chat.engines.llama_server import gives_probabilities
from tests.retrieval.remote import store_of

TOAD, MONEY = "A toad calls by the pond. ", "The bank pays the money. "
ASKING = {"model": "local-caller", "temperature": 0}
QUESTION = "Where does the toad live?"


def rerank(stack, query, documents):
    return stack.new_client().post("/v1/rerank", json={"model": "local-judge", "query": query, "documents": documents})


def test_a_local_reranker_orders_documents(stack):
    reply = rerank(stack, "What is it?", [MONEY, TOAD, "It is."]).json()
    scores = {result["index"]: result["relevance_score"] for result in reply["results"]}
    assert list(scores) == [1, 2, 0]
    assert 0 < scores[0] < 0.5 < scores[1] < 1
    assert reply["usage"]["total_tokens"] == 3 * (4 + 4) + 6 + 7 + 3  # the query and four marks go with each document


def test_a_document_longer_than_the_reranker_reads_scores_as_its_best_piece(stack):
    # The first is over the model's 512 tokens, and the second over llama.cpp's batch of 1,024 too.
    for padding in (MONEY * 50, MONEY * 130):
        first, second = rerank(stack, "What is it?", [MONEY, padding + TOAD * 45]).json()["results"]
        assert (first["index"], first["relevance_score"] > 0.5 > second["relevance_score"]) == (1, True)
    refused = rerank(stack, MONEY * 100, [TOAD])
    assert (refused.status_code, "512 tokens" in refused.text) == (400, True)


def test_search_is_reranked_locally(stack):
    sdk = stack.openai(stack.new_key(models=["vectors", "local-judge"])["key"])
    store = store_of(sdk, bank=MONEY, toads=TOAD * 80)  # one chunk, of more than 512 tokens
    for ranker, first in (("none", "bank.txt"), ("auto", "toads.txt")):
        assert (
            sdk.vector_stores.search(store, query="pays", ranking_options={"ranker": ranker}).data[0].filename == first
        )


@pytest.mark.parametrize(("architecture", "expected"), [("qwen3", True), ("qwen3vl", True), ("bert", False)])
def test_only_qwens_scores_are_taken_as_probabilities(tmp_path, architecture, expected):
    writer = gguf.GGUFWriter(path := tmp_path / "model.gguf", architecture)
    writer.add_name("distilled from qwen3")
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.close()
    assert gives_probabilities(str(path)) is expected


def test_a_local_model_searches_files(stack):
    tool = {"type": "file_search", "vector_store_ids": [store_of(sdk := stack.openai(), toads=TOAD)]}
    options = {"tools": [tool], "tool_choice": {"type": "file_search"}, "max_tool_calls": 1, "max_output_tokens": 45}
    response = sdk.responses.create(input=QUESTION, **ASKING, **options)
    call, message = response.output
    assert (call.type, call.status, call.results[0].text) == ("file_search_call", "completed", TOAD.strip())
    assert message.content[0].text and response.usage.input_tokens > 300  # of two rounds


def test_a_local_model_searches_the_web_as_claude_code_asks(stack, remote):
    sdk = anthropic.Anthropic(base_url=stack.url, api_key=stack.new_key()["key"], max_retries=0)
    tool = {"type": "web_search_20250305", "name": "web_search", "max_uses": 1, "blocked_domains": []}
    with sdk.beta.messages.stream(
        model="local-caller",
        max_tokens=45,
        messages=[{"role": "user", "content": [{"type": "text", "text": QUESTION}]}],
        tools=[tool],
        tool_choice={"type": "tool", "name": "web_search"},
        extra_body={"temperature": 0},
    ) as stream:
        call, result, answer, *_ = stream.get_final_message().content
    assert (call.type, result.content[0].url, answer.type) == ("server_tool_use", remote.page, "text")


def test_a_model_whose_template_has_no_tools_says_that_it_did_not_search(stack):
    options = {"model": "local-starter", "input": "Hi", "tools": [{"type": "web_search"}], "max_output_tokens": 16}
    reply = stack.openai().responses.with_raw_response.create(**options)
    assert "calls no tools" in reply.headers["x-natterjack-warning"]
    with pytest.raises(openai.BadRequestError, match="calls no tools"):
        stack.openai().responses.create(**options, tool_choice="required")
