"""The requests are those of Open WebUI's ExternalDocumentLoader and DoclingLoader."""

from urllib.parse import quote

import pytest

from tests.documents import samples
from tests.documents.samples import PROSE, TABLE

PAGES = (f"First. {PROSE}", "", f"Third. {PROSE}")
DOCLING = {"image_export_mode": "placeholder", "to_formats": ["md", "json"], "md_page_break_placeholder": "\f"}


def load(client, data, name="a"):
    return client.put("/process", content=data, headers={"Content-Type": "text/plain", "X-Filename": quote(name)})


def docling(stack, data, key=None, **fields):
    headers = {"X-Api-Key": key or stack.new_key()["key"]}
    return stack.stranger.post("/v1/convert/file", files={"files": ("a", data)}, data=DOCLING | fields, headers=headers)


def test_the_external_loader_gets_each_page_with_its_number(stack):
    pages = load(stack.new_client(), samples.pdf(*PAGES), "Kröten zählen.pdf").json()
    assert [page["metadata"]["page"] for page in pages] == [0, 2]
    assert PAGES[0] in pages[0]["page_content"] and PAGES[2] in pages[1]["page_content"]
    assert pages[0]["metadata"]["source"] == "Kröten zählen.pdf"
    assert all(isinstance(value, str | int) for page in pages for value in page["metadata"].values())


def test_a_file_with_no_page_boundaries_is_one_document(stack):
    (document,) = load(stack.new_client(), samples.CSV.encode(), "a.csv").json()
    assert (document["page_content"], "page" in document["metadata"]) == (TABLE, False)


def test_code_stays_whole(stack):
    code = "<div>{count}</div>\n<script>let count = `a` + ```;</script>"
    assert load(stack.new_client(), code.encode(), "A.svelte").json()[0]["page_content"] == f"````\n{code}\n````"


def test_docling_keeps_a_break_for_a_blank_page(stack):
    body = docling(stack, samples.pdf(*PAGES)).json()
    first, blank, third = body["document"]["md_content"].split("\f")
    assert (PAGES[0] in first, blank.strip(), PAGES[2] in third) == (True, "", True)
    assert body["status"] == "success"


def test_docling_takes_a_page_range_and_ignores_options_for_its_own_engines(stack):
    body = docling(stack, samples.pdf(*PAGES), page_range=[3, 2**63 - 1], ocr_engine="easyocr").json()
    assert ("First" in body["document"]["md_content"], "Third" in body["document"]["md_content"]) == (False, True)


def test_warnings_are_in_the_text_as_well(stack):
    archive = samples.zipped({"a.txt": PROSE, "b": ""})
    body = docling(stack, archive).json()
    assert (body["status"], "b was skipped" in body["errors"][0]["error_message"]) == ("partial_success", True)
    assert body["document"]["md_content"].startswith("> Warning: b was skipped")
    assert load(stack.new_client(), archive).json()[0]["page_content"].startswith("> Warning: b was skipped")


@pytest.mark.parametrize(
    ("data", "fields", "status", "reason"),
    [
        (b"\x7fELF\0\0", {}, 415, "a program"),
        (b"text", {"to_formats": "html"}, 400, "to_formats"),
        (b"text", {"page_range": [2, 3]}, 400, "page_range"),
        (b"text", {"key": "wrong"}, 401, "wrong"),
    ],
)
def test_a_refusal_is_explained_to_old_and_new_clients(stack, data, fields, status, reason):
    reply = docling(stack, data, **fields)
    body = reply.json()
    assert (reply.status_code, body["status"], reason in body["detail"]) == (status, "failure", True)
    assert body["errors"][0]["error_message"] == body["detail"]


def test_the_external_loader_states_its_limits(stack):
    client = stack.new_client()
    assert [load(client, data).status_code for data in (b"", b"x" * ((10 << 20) + 1))] == [422, 413]
