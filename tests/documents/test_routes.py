import pytest

from natterjack_contracts.signatures import is_recording
from tests.documents import samples
from tests.documents.samples import CSV, PROSE, TABLE
from tests.harness.processes import wait_until
from tests.media.sounds import SENTENCE, encoded, spoken, tone, words


def convert(client, data, name="file"):
    return client.post("/v1/ai/convert-file", files={"file": (name, data)})


def process(client, data, name="census.docx", **fields):
    return client.post("/api/process-document", files={"file": (name, data)}, data=fields)


def test_the_name_changes_nothing_and_pages_are_metered(stack):
    key = stack.new_key()
    names = ["a.docx", "a.PDF", "a"]
    replies = [convert(stack.client(key["key"]), samples.report_docx(), name).json() for name in names]
    assert replies[0] == replies[1] == replies[2]
    assert TABLE in replies[0]["markdown"]
    query = "SELECT operation, units FROM usage_records WHERE key_id = ?"
    wait_until(lambda: stack.sql(query, key["id"]) == [{"operation": "conversion.convert", "units": 2}] * 3)


def test_a_converted_file_is_not_kept(stack):
    assert convert(stack.new_client(), b"a bufo calamita secret").json()["markdown"] == "a bufo calamita secret"
    assert stack.files_holding("bufo calamita secret") == []


def test_warnings_reach_a_client_that_reads_only_the_markdown(stack):
    warning = "No text was found in the file."
    assert convert(stack.new_client(), samples.pdf("")).json() == {
        "markdown": f"> Warning: {warning}",
        "warnings": [warning],
    }


def test_refusals_take_each_apis_shape(stack):
    client = stack.new_client()
    too_large = convert(client, b"x" * ((10 << 20) + 1))
    assert (too_large.status_code, too_large.json()) == (413, {"detail": "The file is larger than 10 MB."})
    empty = convert(client, b"")
    assert (empty.status_code, empty.json()) == (422, {"detail": "The file is empty."})
    unsupported = process(client, b"\x7fELF\0\0")
    assert (unsupported.status_code, unsupported.json()["error"]["code"]) == (415, "INVALID_REQUEST")
    assert process(client, b"text", extract_tables="perhaps").status_code == 400
    assert client.post("/v1/ai/convert-file", data={"file": "text"}).status_code == 400
    assert convert(stack.stranger, b"text").status_code == process(stack.stranger, b"text").status_code == 401


def test_every_field_is_computed_from_the_file(stack):
    reply = process(stack.new_client(), samples.report_docx(), language="de")
    body = reply.json()
    assert "X-RateLimit-Remaining" in reply.headers
    assert body.pop("file_id").startswith("doc-")
    assert body.pop("processing_time_ms") > 0
    assert PROSE in body["content"].pop("text")
    assert body == {
        "filename": "census.docx",
        "pages": 2,
        "text_extracted": True,
        "tables_found": 1,
        "images_found": 1,
        "language": "en",
        "content": {"title": "Toad census", "tables": [{"page": 2, "content": CSV}]},
        "warnings": [],
    }


def test_tables_and_images_can_be_left_out(stack):
    body = process(stack.new_client(), samples.report_docx(), extract_tables="false", extract_images="False").json()
    assert (body["tables_found"], body["content"]["tables"], body["images_found"]) == (0, [], 0)


@pytest.mark.parametrize(
    ("text", "hint", "language"),
    [
        ("Die Kreuzkröte lebt in den Dünen und ruft in warmen Nächten.", "en", "de"),
        ("42", "fr", "fr"),
        ("42", "", "und"),
    ],
)
def test_the_language_is_the_texts_own_when_it_can_be_told(stack, text, hint, language):
    assert process(stack.new_client(), text.encode(), language=hint).json()["language"] == language


def test_a_recording_is_transcribed(stack):
    assert words(convert(stack.new_client(), encoded(spoken(), "m4a"), "a.pdf").json()["markdown"]) == words(SENTENCE)


@pytest.mark.parametrize("kind", ["wav", "mp3", "m4a", "flac", "ogg", "webm"])
def test_each_audio_format_is_known_by_its_bytes(kind):
    assert is_recording(encoded(tone(0.2), kind))
