from tests.harness.provider import json_reply
from tests.retrieval.remote import store_of

BODY = {"model": "judge", "query": "ponds", "documents": ["a pond", {"text": "the best pond"}, "mud"]}


def test_documents_come_back_in_the_rerankers_order(stack, remote):
    reply = stack.new_client().post("/v1/rerank", json=BODY | {"top_n": 1, "return_documents": True}).json()
    assert reply["results"] == [{"index": 1, "relevance_score": 0.9, "document": {"text": "the best pond"}}]
    assert reply["usage"]["total_tokens"] == 7


def test_a_missing_score_is_the_providers_fault(stack, remote):
    remote.server.script = json_reply({"results": [{"index": 0, "relevance_score": 1}]})
    reply = stack.new_client().post("/v1/rerank", json=BODY)
    assert (reply.status_code, "one score for each" in reply.text) == (502, True)


def test_search_uses_it_unless_told_not_to(stack):
    store = store_of(sdk := stack.openai(), toads="A toad calls.", prize="The best pond.")
    for ranker, first in (("auto", "prize.txt"), ("none", "toads.txt")):
        assert (
            sdk.vector_stores.search(store, query="toad", ranking_options={"ranker": ranker}).data[0].filename == first
        )
