import json
import shutil
from pathlib import Path

import pytest
import yaml
from aiohttp import web

from tests.harness.processes import Process, clean_environment, free_port, is_listening
from tests.harness.provider import ScriptedServer, json_reply
from tests.harness.stack import Stack
from tests.media.bills import bill_of

SEARCH = "/api/searxng/search"
SEARX_EXAMPLE = Path("/usr/share/doc/searx/examples/settings.yml")


def searxng(server, total, page_size, overlap=0):
    """SearXNG's documented JSON. Gives the queries that it has seen."""
    asked = []

    async def on_get(exchange):
        asked.append(query := dict(exchange.request.query))
        start = (int(query["pageno"]) - 1) * page_size
        results = [
            {"url": f"https://example.org/{n}", "title": f"T{n}", "content": f"C{n}", "engine": "bing", "img_src": ""}
            for n in range(max(start - overlap, 0), min(start + page_size, total))
        ]
        answers, failing = [{"answer": "42", "url": None}], [["google", "CAPTCHA"]]
        return web.json_response(
            {"query": query["q"], "results": results, "answers": answers, "unresponsive_engines": failing}
        )

    server.on_get = on_get
    return asked


def titles(client, **query):
    return [result["title"] for result in client.get(SEARCH, params={"q": "toad"} | query).json()["results"]]


def test_every_parameter_reaches_the_engine(media, remote):
    asked, key = searxng(remote, 30, 20), media.new_key()
    query = {"q": "kröte & !!g :de 1<3", "lang": "de", "limit": 1, "page": 2, "time_range": "week", "safe_search": 2}
    reply = media.client(key["key"]).get(SEARCH, params=query)
    result = {"title": "T1", "url": "https://example.org/1", "snippet": "C1", "source": "bing", "img_url": None}
    assert reply.json() == {"query": query["q"], "results": [result], "total_results": 20, "page": 2, "page_size": 1}
    sent = {"format": "json", "pageno": "1", "language": "de", "time_range": "week", "safesearch": "2"}
    assert asked == [{"q": 'kröte & "!!g" ":de" 1<3'} | sent]
    assert reply.headers["X-RateLimit-Limit"] == "100"
    assert (bill_of(media, key)["model"], bill_of(media, key)["units"]) == ("web-search", 1)
    assert media.files_holding("kröte") == []


@pytest.mark.parametrize(("page_size", "overlap"), [(1, 0), (7, 2), (10, 0), (40, 0)])
@pytest.mark.parametrize("limit", [4, 10, 25])
def test_our_pages_cover_the_results_once_whatever_the_engines_page_size(media, remote, page_size, overlap, limit):
    searxng(remote, 23, page_size, overlap)
    client = media.new_client()
    for page in range(1, 23 // limit + 3):
        assert titles(client, limit=limit, page=page) == [f"T{n}" for n in range(23)][(page - 1) * limit : page * limit]


async def html_page(_):
    return web.Response(text="<html>", content_type="text/html")


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (json_reply({}, 403), "JSON format is turned off"),
        (json_reply({}, 429), "limiter"),
        (json_reply({}, 502), "answered 502"),
        (html_page, "did not answer with JSON"),
        (json_reply({"results": [], "unresponsive_engines": [["bing", "timeout"]]}), "bing: timeout"),
    ],
)
def test_a_broken_engine_is_explained(media, remote, answer, reason):
    remote.on_get = answer
    reply = media.new_client().get(SEARCH, params={"q": "toad"})
    assert (reply.status_code, reply.json()["error"]["code"]) == (503, "SERVICE_UNAVAILABLE")
    assert reason in reply.json()["error"]["message"]


def test_with_no_engine_the_answer_says_how_to_add_one(stack):
    reply = stack.new_client().get(SEARCH, params={"q": "toad"})
    assert reply.status_code == 503 and "searxng_url" in reply.text


@pytest.mark.parametrize(
    "query", [{"q": " "}, {"limit": 0}, {"page": 51}, {"time_range": "age"}, {"safe_search": 3}, {"lang": "x&y"}]
)
def test_bad_parameters_are_named(media, query):
    reply = media.new_client().get(SEARCH, params={"q": "toad"} | query)
    assert (reply.status_code, reply.json()["error"]["details"]["field"]) == (400, *query)


@pytest.mark.skipif(not (shutil.which("searx-run") and SEARX_EXAMPLE.exists()), reason="needs Debian's searx")
def test_debians_searx(tmp_path):
    async def index(exchange):
        start = (int(exchange.request.query["page"]) - 1) * 7
        found = [{"link": f"https://example.org/{n}", "name": f"T{n}", "text": "C"} for n in range(start, 20)[:7]]
        return web.json_response({"found": found})

    port = free_port()
    with ScriptedServer(on_get=index) as engine:
        settings = yaml.safe_load(SEARX_EXAMPLE.read_text())
        settings["server"] |= {"port": port, "bind_address": "127.0.0.1", "secret_key": "for-tests"}
        settings["outgoing"]["request_timeout"] = 30.0
        settings["engines"] = [  # in place of every default one
            {"name": "own", "engine": "json_engine", "shortcut": "own", "enable_http": True, "paging": True}
            | {
                "search_url": engine.url + "/?q={query}&page={pageno}",
                "results_query": "found",
                "categories": "general",
            }
            | {"url_query": "link", "title_query": "name", "content_query": "text"}
        ]
        (file := tmp_path / "searx.yml").write_text(json.dumps(settings, ensure_ascii=False))
        with Stack(tmp_path / "stack", f'[search]\nsearxng_url = "http://127.0.0.1:{port}"', "search") as stack:
            client = stack.new_client()
            with Process(["searx-run"], tmp_path / "searx.log", clean_environment(SEARX_SETTINGS_PATH=file)) as searx:
                searx.wait_for(lambda: is_listening(port))
                assert titles(client, limit=10, page=2) == [f"T{n}" for n in range(10, 20)]
                assert titles(client, limit=15, page=2, lang="de") == [f"T{n}" for n in range(15, 20)]
                assert titles(client, q="!!g toad", limit=1) == ["T0"]
            assert "is down" in client.get(SEARCH, params={"q": "toad"}).json()["error"]["message"]
