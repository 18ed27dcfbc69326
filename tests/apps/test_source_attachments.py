"""A text attachment reaches the model as it was written."""

import base64

import pytest

from natterjack_gateway.pipeline.source_files import is_source
from tests.documents import samples
from tests.documents.samples import PROSE
from tests.documents.test_attachments import ask, file, text_of
from tests.users.test_quantagem import upload

SVELTE = "<div on:click={add}>{count}</div>\n<script>\n  let count = 0;\n</script>"
YAML = "from: ada@example.org\nto: bo@example.org\nsubject: Größe\n\nretries: 3"
MAIL = "From: Ada <ada@example.org>\r\nTo: bo@example.org\r\nSubject: Toads\r\n\r\nThey are back."
PAGE = f"<!DOCTYPE html><html><head><script>track()</script></head><body><p>{PROSE}</p></body></html>"
APP = "<!doctype html><html><body><h1>Count</h1><script>document.title = String(1 + 1)</script></body></html>"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        *[("A.svelte", SVELTE), ("a.vue", SVELTE), ("", SVELTE), ("a.html", SVELTE)],
        *[("mail.yaml", YAML), ("blob", YAML), ("index.php", PAGE), ("page.txt", PAGE), ("index.html", APP)],
        ("base.html", PAGE.replace("<p>", "<p>{{ user.name }}")),
        *[("a.csv", samples.CSV), ("Makefile", "all:\n\tcc a.c"), ("a.svg", "<svg><text>Hi</text></svg>")],
    ],
)
def test_what_is_source(name, text):
    assert is_source(name, text.encode())
    assert is_source(name, text.encode("utf-16"))


@pytest.mark.parametrize(
    ("name", "data"),
    [
        *[("a.html", PAGE.encode()), ("", PAGE.encode()), ("a.eml", b"Subject: x\n\ny"), ("a.txt", MAIL.encode())],
        ("a.html", b"<!-- saved from url=(0014)about:internet -->\n" + APP.encode()),
        *[("a.xls", b"<table><tr><td>1"), ("a", rb"{\rtf1 Hi}"), ("a", b'{"cells": []}'), ("a.py", b"PK\3\4\0")],
    ],
)
def test_what_is_a_document(name, data):
    assert not is_source(name, data)


@pytest.mark.parametrize(
    ("name", "text", "encoding"), [("A.svelte", SVELTE, "utf-8"), ("a.yml", YAML, "cp1252"), ("a.php", PAGE, "utf-16")]
)
def test_the_model_gets_the_source_in_any_encoding(stack, provider, name, text, encoding):
    content, warnings = ask(stack.new_client(), provider, "fast", file(text.encode(encoding), name, "video/mp2t"))
    assert (f'<attachment name="{name}">\n{text}\n</attachment>' in text_of(content), warnings) == (True, [])


def test_a_saved_page_is_read_and_the_user_hears_of_its_scripts(stack, provider):
    content, (warning,) = ask(stack.new_client(), provider, "fast", file(PAGE.encode(), "a.html"))
    assert (PROSE in text_of(content), "<p>" in text_of(content), "its scripts" in warning) == (True, False, True)


ENCODED = base64.b64encode(SVELTE.encode()).decode()
INPUT_FILE = {"type": "input_file", "filename": "A.svelte", "file_data": f"data:text/html;base64,{ENCODED}"}
DOCUMENT = {"type": "document", "title": "A", "source": {"type": "text", "media_type": "text/plain", "data": SVELTE}}


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/v1/responses", {"input": [{"role": "user", "content": [INPUT_FILE]}]}),
        ("/v1/messages", {"max_tokens": 9, "messages": [{"role": "user", "content": [DOCUMENT]}]}),
        ("/api/v1/chat/completions", {"messages": [{"role": "user", "content": [file(SVELTE.encode(), "A.vue")]}]}),
        ("/api/chat", None),
    ],
)
def test_on_every_api(stack, provider, path, body):
    client = stack.new_client()
    body = body or {"messageParts": [upload(client, "A.svelte", SVELTE.encode())]}
    client.post(path, json=body | {"model": "fast"}).raise_for_status()
    assert SVELTE in text_of(provider.seen[-1].body["messages"][-1]["content"])


def test_chuks_app_which_converts_its_attachments_first_gets_the_code_too(stack):
    reply = stack.new_client().post("/v1/ai/convert-file", files={"file": ("a.yaml", YAML.encode())})
    assert reply.json()["markdown"] == f"```\n{YAML}\n```"
