import base64

import anthropic
import pytest

PNG = b"\x89PNG\r\n\x1a\n" + bytes(40)


def bodies(text, picture):
    """For each API, a request with a document and a picture."""
    sources = [{"type": "file", "file_id": one} for one in (text, picture)]
    parts = {
        "/v1/chat/completions": [{"type": "file", "file": {"file_id": one}} for one in (text, picture)],
        "/v1/responses": [{"type": "input_file", "file_id": text}, {"type": "input_image", "file_id": picture}],
        "/v1/messages": [{"type": "document", "source": sources[0]}, {"type": "image", "source": sources[1]}],
    }
    for path, content in parts.items():
        turns = [{"role": "user", "content": content}]
        yield path, {"input": turns} if path == "/v1/responses" else {"messages": turns, "max_tokens": 9}


@pytest.mark.parametrize("model", ["fast", "own-search"])
def test_a_file_id_works_in_every_api_on_any_provider_for_its_owner_alone(stack, remote, model):
    owner, stranger = stack.new_client(), stack.new_client()
    uploads = ("notes.txt", b"Twelve ponds."), ("toad.png", PNG)
    ids = [owner.post("/v1/files", files={"file": upload}).json()["id"] for upload in uploads]
    for path, body in bodies(*ids):
        reply = owner.post(path, json=body | {"model": model})
        sent = remote.server.seen.pop().raw
        assert reply.status_code == 200, reply.text
        assert b"Twelve ponds." in sent and base64.b64encode(PNG) in sent and b"file-nj" not in sent
        assert stranger.post(path, json=body | {"model": model}).status_code == 404


def test_anthropics_sdk_uploads_and_reads_a_file(stack):
    files = anthropic.Anthropic(base_url=stack.url, api_key=stack.new_key()["key"], max_retries=0).beta.files
    file = files.upload(file=("notes.txt", b"Twelve ponds.", "text/plain"))
    assert (file.type, file.size_bytes, file.mime_type) == ("file", 13, "text/plain")
    assert files.download(file.id).read() == b"Twelve ponds."
