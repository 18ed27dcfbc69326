import random
from email.message import EmailMessage

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from natterjack_contracts.errors import Failure
from tests.documents import samples
from tests.documents.samples import CSV, PROSE, ROWS, compound, pdf, picture, read, saved, zipped

WHOLE = {
    "pdf": pdf(PROSE, PROSE),
    "docx": samples.report_docx(),
    "xlsx": samples.xlsx(A=ROWS),
    "xls": samples.xls(A=ROWS * 200),
    "rtf": samples.report_rtf(),
    "zip": zipped({"a.csv": CSV}),
    "png": saved(picture("toad"), "PNG"),
    "jpeg": saved(picture("toad"), "JPEG"),
}


def refusal(data, **limits):
    with pytest.raises(Failure) as caught:
        read(data, **limits)
    return caught.value.problem.status, caught.value.problem.message


def with_password(archive):
    flags = archive.index(b"PK\1\2") + 8
    return archive[:flags] + b"\1" + archive[flags + 1 :]


@pytest.mark.parametrize("kind", WHOLE)
@pytest.mark.parametrize("share", [0.3, 0.9])
def test_a_truncated_file_is_refused(kind, share):
    status, message = refusal(WHOLE[kind][: int(len(WHOLE[kind]) * share)])
    assert (status, "truncated" in message) == (422, True)


CAUSES = {
    "nothing": (b"", 422, "empty"),
    "only a mark": (b"\xff\xfe \0", 422, "empty"),
    "no entries": (zipped({}), 422, "empty"),
    "locked pdf": (pdf(PROSE, encrypt="secret"), 422, "password"),
    "locked office": (compound({"EncryptionInfo": b"\4", "EncryptedPackage": b"\1"}), 422, "password"),
    "locked zip": (with_password(WHOLE["zip"]), 422, "password"),
    "noise": (random.Random(1).randbytes(3000), 415, "Unsupported"),
    "zeros": (bytes(3000), 415, "Unsupported"),
    "7z": (b"7z\xbc\xaf\x27\x1c\0\4", 415, "7z"),
    "visio": (compound({"VisioDocument": b"\1"}), 415, "Unsupported"),
}


@pytest.mark.parametrize("case", CAUSES)
def test_a_refusal_names_its_cause(case):
    data, expected_status, cause = CAUSES[case]
    status, message = refusal(data)
    assert (status, cause in message) == (expected_status, True), message


def forwarded(times):
    message = EmailMessage()
    message["From"], message["To"] = "a@example.com", "b@example.com"
    message.add_attachment(forwarded(times - 1)) if times else message.set_content("hello")
    return message


LIMITS = {
    "size": (zipped({"a": bytes(2 << 20)}), {"unpacked_megabytes": 1}, "unpacked size"),
    "size over all levels": (
        zipped({n: zipped({"a": "x" * 600_000}) for n in "ab"}),
        {"unpacked_megabytes": 1},
        "1 MB",
    ),
    "office size": (zipped({"[Content_Types].xml": bytes(2 << 20)}), {"unpacked_megabytes": 1}, "unpacked size"),
    "entries": (zipped({str(n): "x" for n in range(1001)}), {}, "1,000 entries"),
    "nesting": (zipped({"a": zipped({"b": zipped({"c": zipped({"d": "x"})})})}), {}, "nested"),
    "mail nesting": (forwarded(4).as_bytes(), {}, "nested"),
    "pixels": (saved(Image.new("1", (9000, 9000)), "PNG"), {}, "pixels"),
    "pages": (WHOLE["pdf"], {"max_pages": 1}, "2 pages"),
    "scans": (pdf(picture("a"), picture("b")), {"max_ocr_pages": 1}, "OCR"),
    "text": (PROSE.encode(), {"max_characters": 10}, "10 characters"),
}


@pytest.mark.parametrize("case", LIMITS)
def test_a_file_past_a_limit_is_refused(case):
    data, limits, cause = LIMITS[case]
    status, message = refusal(data, **limits)
    assert (status, cause in message) == (413, True), message


def test_a_document_makes_us_fetch_and_open_nothing(provider, tmp_path):
    (local := tmp_path / "local.txt").write_text("private words")
    fetched = []
    original, provider.on_get = provider.on_get, lambda exchange: fetched.append(exchange) or original(exchange)
    entities = f'<!DOCTYPE a [<!ENTITY f SYSTEM "{local.as_uri()}"><!ENTITY u SYSTEM "{provider.url}/u">]>'
    word = f'{entities}<w:document xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main">'
    word += "<w:body><w:p><w:r><w:t>word &f;&u;</w:t></w:r></w:p></w:body></w:document>"
    files = {
        "a.xml": f"{entities}<a>&f;&u;</a>",
        "b.html": f'<html><img src="{provider.url}/i"><iframe src="{local.as_uri()}"></iframe><p>page</p>',
        "c.docx": zipped({"[Content_Types].xml": "<Types/>", "word/document.xml": word}),
        "d.txt": str(local),
    }
    try:
        markdown = read(zipped(files)).markdown
    finally:
        provider.on_get = original
    assert ("page" in markdown, "private words" in markdown, fetched) == (True, False, [])


@settings(max_examples=150)
@given(
    st.sampled_from(["pdf", "docx", "xlsx", "xls", "rtf", "zip"]), st.floats(0, 1), st.binary(min_size=1, max_size=8)
)
def test_a_damaged_file_is_read_or_refused_as_the_clients_fault(kind, place, noise):
    data = WHOLE[kind]
    at = int(place * len(data))
    try:
        assert read(data[:at] + noise + data[at + len(noise) :]).with_warnings()
    except Failure as failure:
        assert failure.problem.status in (413, 415, 422)
