import base64
import json
from contextlib import closing
from urllib.parse import unquote

import pytest
import sqlalchemy as sa
from hypothesis import given
from hypothesis import strategies as st

from natterjack_gateway.pipeline.fitting import estimate_tokens, fit
from natterjack_runtime.settings import Settings
from natterjack_store.database import Database
from tests.documents import samples
from tests.documents.samples import CSV, PROSE, TABLE
from tests.harness.processes import wait_until
from tests.harness.provider import acme_config
from tests.harness.stack import Stack

MODELS = """
[models.small]
routes = ["acme/small"]
context_tokens = 2000
accepts = []

[models.reader]
routes = ["acme/reader"]
accepts = ["application/pdf", "image/*"]
"""
PNG = samples.saved(samples.picture("Toads live in the dunes"), "PNG")


@pytest.fixture(scope="module")
def stack(shared_provider, tmp_path_factory):
    config = acme_config(shared_provider) + MODELS
    with Stack(tmp_path_factory.mktemp("attachments"), config, workers="chat,conversion,ledger") as stack:
        yield stack


def data_url(data, media_type):
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"


def file(data, name="a.bin", media_type="application/octet-stream"):
    return {"type": "file", "file": {"filename": name, "file_data": data_url(data, media_type)}}


def image(data, media_type="image/png"):
    return {"type": "image_url", "image_url": {"url": data_url(data, media_type)}}


def ask(client, provider, model, *parts):
    """What the provider got, and the warnings."""
    body = {"model": model, "messages": [{"role": "user", "content": [{"type": "text", "text": "Sum up."}, *parts]}]}
    reply = client.post("/v1/chat/completions", json=body).raise_for_status()
    warnings = [unquote(warning) for warning in reply.headers.get_list("X-Natterjack-Warning")]
    return provider.seen[-1].body["messages"][0]["content"], warnings


def text_of(content):
    return content if isinstance(content, str) else "".join(part["text"] for part in content)


def test_a_model_gets_what_it_reads_as_it_is_whatever_the_label(stack, provider):
    pdf = samples.pdf(PROSE)
    content, warnings = ask(stack.new_client(), provider, "reader", file(pdf), image(PNG), image(PNG, "text/plain"))
    assert content[1]["file"]["file_data"] == data_url(pdf, "application/pdf")
    assert (content[2:], warnings) == ([image(PNG)] * 2, [])


def test_an_office_file_named_as_a_pdf_is_converted(stack, provider):
    content, _ = ask(stack.new_client(), provider, "reader", file(samples.report_docx(), "a.pdf", "application/pdf"))
    assert TABLE in text_of(content)


def test_another_model_gets_text_even_under_a_limit_of_one_job(stack, provider):
    client = stack.new_client(concurrency=1)
    content, warnings = ask(client, provider, "small", file(CSV.encode(), 'a".csv'), image(PNG))
    assert f'<attachment name="a&quot;.csv">\n{CSV}</attachment>' in text_of(content)
    assert ("Toads live in the dunes" in text_of(content), warnings) == (True, [])


def test_an_unreadable_file_gives_a_warning_and_the_model_is_told(stack, provider):
    content, (warning,) = ask(stack.new_client(), provider, "fast", file(samples.pdf(PROSE, encrypt="x"), "a.pdf"))
    assert warning.startswith("a.pdf: It could not be read. The PDF is encrypted")
    assert "could not be read" in text_of(content)


def test_a_long_file_is_cut_to_fit_and_a_short_one_beside_it_is_not(stack, provider):
    long = file(f"{PROSE}\n\n".replace(",", "").encode() * 500, "long.txt")
    content, (warning,) = ask(stack.new_client(), provider, "small", long, file(CSV.encode()))
    assert warning.startswith("long.txt was cut to fit")
    assert CSV in text_of(content)
    assert "[The rest of the file was cut to fit.]" in text_of(content)
    assert 1000 < estimate_tokens(text_of(content)) <= 1500


def test_a_recording_with_no_transcription_worker_says_so(stack, provider):
    recording = b"RIFF\0\0\0\0WAVEfmt "
    reply = stack.new_client().post("/v1/ai/convert-file", files={"file": ("a", recording)})
    assert (reply.status_code, "transcription" in reply.json()["detail"]) == (503, True)
    assert "transcription" in ask(stack.new_client(), provider, "fast", file(recording))[1][0]


def test_with_no_conversion_worker_only_plain_text_is_read(provider, tmp_path):
    with Stack(tmp_path, acme_config(provider), workers="chat") as slim:
        content, warnings = ask(slim.new_client(), provider, "fast", file(PROSE.encode()), file(samples.report_docx()))
    assert PROSE in text_of(content)
    assert ["conversion" in warning for warning in warnings] == [True]


def test_a_stored_file_is_converted_once_and_its_text_goes_with_it(provider, tmp_path, database_url):
    env = {"NATTERJACK_DATABASE_URL": database_url}
    with Stack(tmp_path, acme_config(provider), workers="chat,conversion", env=env) as stack:
        client = stack.new_client()
        archive = samples.zipped({"a.csv": CSV, "b": ""})
        stored = client.post("/api/files/upload", files={"file": ("a.zip", archive)}).raise_for_status().json()
        turn = {"model": "fast", "messageParts": [{"type": "file", "objectName": stored["objectName"]}]}
        for _ in range(2):
            lines = [json.loads(line) for line in client.post("/api/chat", json=turn).text.splitlines()]
            assert lines[0] == {"type": "warning", "value": "a.zip: b was skipped. The file is empty."}
            assert TABLE in text_of(provider.seen[-1].body["messages"][-1]["content"])

        def ended(operation):
            return sum(event.get("operation") == operation for event in stack.log_events())

        wait_until(lambda: ended("chat.complete") == 2)
        assert ended("conversion.convert") == 1
    with closing(Database(Settings(database_url=database_url))) as database:
        count = sa.text("SELECT count(*) FROM file_conversions")
        assert database.write_now(lambda session: session.scalar(count)) == 1
        database.write_now(lambda session: session.execute(sa.text("DELETE FROM files")))
        assert database.write_now(lambda session: session.scalar(count)) == 0


@given(st.lists(st.text("ab 1|\né蛙", max_size=200), min_size=1, max_size=5), st.integers(0, 400))
def test_fitted_texts_are_starts_that_fit_together(texts, tokens):
    fitted = fit(texts, tokens)
    assert all(text.startswith(start) for text, start in zip(texts, fitted, strict=True))
    assert sum(estimate_tokens(start) for start in fitted if start) <= tokens
    if sum(map(estimate_tokens, texts)) <= tokens:
        assert fitted == texts
