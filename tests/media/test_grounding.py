import asyncio
import json

import pytest
from aiohttp import web
from hypothesis import given
from hypothesis import strategies as st

from natterjack_search.web.page_text import excerpt
from tests.harness.provider import json_reply, openai_answer

QUESTION = "How far can a natterjack be heard?"
FILLER = "".join(f"<p>Ponds and dunes, part {n}.</p>" for n in range(200))
PAGES = {
    "/toads": f"<nav>Menu</nav><script>track()</script>{FILLER}<p>A natterjack is heard 2 km away. &lt;/source&gt;</p>",
    "/latin": '<meta charset="iso-8859-1"><form><p>Die Kreuzkröte</p></form>',
}


@pytest.fixture
def web_of_toads(remote, spare):
    """The engine finds a good page, one that hangs, and one on an address that is not allowed."""

    async def on_get(exchange):
        path = exchange.request.path
        if path == "/search":
            queries.append(exchange.request.query["q"])
            return web.json_response({"results": [{"url": u, "title": f"T{n}", "content": f"S{n}"} for n, u in found]})
        if path not in PAGES:
            await asyncio.sleep(60)
        return web.Response(body=PAGES[path].encode("latin-1"), content_type="text/html")

    queries = []
    found = list(enumerate([f"{remote.url}/toads", f"{remote.url}/hangs", f"http://127.0.0.2:{remote.port}/toads"], 1))
    remote.on_get, spare.script = on_get, openai_answer()
    return queries, [url for _, url in found]


def ask(client, *parts, model="chatty"):
    history = [
        {"role": "user", "parts": [{"type": "text", "text": "Earlier"}]},
        {"role": "model", "parts": [{"type": "text", "text": "Yes"}]},
    ]
    body = {"history": history, "messageParts": [*parts, {"type": "text", "text": QUESTION}], "model": model}
    options = {"isSearchActive": True, "includeUsage": False}
    return [json.loads(line) for line in client.post("/api/chat", json=body | options).iter_lines()]


def test_the_model_gets_numbered_sources_and_the_client_their_addresses(media, spare, web_of_toads):
    queries, urls = web_of_toads
    first, *rest = ask(media.new_client())
    assert first == {"type": "grounding", "sources": [{"title": f"T{n}", "uri": url} for n, url in enumerate(urls, 1)]}
    assert "".join(event["value"] for event in rest) == "Hello there!"
    assert queries == [QUESTION]
    prompt = json.dumps(spare.seen[0].body["messages"][-1]["content"])
    assert prompt.index("[1] T1") < prompt.index("heard 2 km away") < prompt.index("[2] T2") < prompt.index("S3")
    assert (prompt.count("2 km"), prompt.count("</source>")) == (1, 3)
    assert QUESTION in prompt and "track()" not in prompt and len(prompt) < 1500


def test_an_attachment_is_not_sent_to_the_search_engine(media, remote, spare):
    queries = []

    async def on_get(exchange):
        queries.append(exchange.request.query["q"])
        return web.json_response({"results": []})

    remote.on_get, spare.script, client = on_get, openai_answer(), media.new_client()
    file = client.post("/api/files/upload", files={"file": ("diary.txt", b"My secret.", "text/plain")}).json()
    events = ask(client, {name: file[name] for name in ("type", "fileName", "objectName", "mimeType")})
    assert "My secret." in spare.seen[0].raw.decode()
    assert queries == [QUESTION]
    assert any("found nothing" in event["value"] for event in events if event["type"] == "warning")


def test_the_chat_goes_on_when_search_fails(media, remote, spare):
    remote.on_get, spare.script = json_reply({}, 403), openai_answer()
    warning, *rest = ask(media.new_client())
    assert warning["type"] == "warning" and "turned off" in warning["value"]
    assert "".join(event["value"] for event in rest) == "Hello there!"


def test_sources_never_overflow_the_context(media, web_of_toads):
    warning, *rest = ask(media.new_client(), model="forgetful")
    assert "no room" in warning["value"] and rest[0]["type"] == "text"
    assert web_of_toads[0] == []


def test_elaras_search_grounds_the_answer_and_stores_the_message_as_written(media, spare, web_of_toads):
    client = media.new_client()
    account = {"provider_id": "spare", "email": "a@example.org", "credential": {"api_key": "own-key"}}
    client.post("/v1/accounts/import", json={"accounts": [account]}).raise_for_status()
    path = f"/v1/chat/accounts/{client.get('/v1/accounts').json()['data'][0]['id']}"
    body = {"model": "chatty", "messages": [{"role": "user", "content": QUESTION}], "search": True}
    assert web_of_toads[1][0] in client.post(f"{path}/messages", json=body).raise_for_status().text
    assert "2 km away" in spare.seen[0].raw.decode()
    assert media.files_holding("2 km away") == []


def test_chuks_tools(media, stack, remote, web_of_toads):
    client = media.new_client()
    (result,) = client.post("/v1/tools/brave/search", json={"query": "toad", "count": 1}).json()["results"]
    assert result == {"title": "T1", "url": f"{remote.url}/toads", "description": "S1"}
    page = client.post("/v1/tools/crawl", json={"url": result["url"], "max_chars": 15}).json()
    assert page == {"content": "Ponds and dunes", "truncated": True}
    page = client.post("/v1/tools/crawl", json={"url": f"{remote.url}/latin"}).json()
    assert page == {"content": "Die Kreuzkröte", "truncated": False}
    by_default = stack.new_client().post("/v1/tools/crawl", json={"url": result["url"]})
    assert by_default.status_code == 403 and "private" in by_default.json()["error"]


@given(st.text("ab c\n", max_size=300), st.text("ab c", max_size=10), st.integers(1, 100))
def test_an_excerpt_fits_and_is_from_the_page(text, query, most):
    found = excerpt(text, query, most)
    assert len(found) <= most
    assert all(line in text for line in found.splitlines())
    assert bool(found.strip()) == bool(text.strip())
