"""The Files and Vector Stores APIs through OpenAI's SDK, on both databases, with the built-in embedding model."""

import time

import openai
import pytest

TEXTS = {
    "pets.txt": "The dog barked at the postman all morning.",
    "tax.txt": "Invoices are due within thirty days of delivery.",
    "zug.txt": "Die Züge nach München fahren stündlich. 東京行きの新幹線は毎時出発します。Поезда ходят каждый час.",
}


@pytest.fixture
def sdk(me):
    return me.stack.openai(me.key)


def upload(sdk, name, text, **options):
    return sdk.files.create(file=(name, text.encode()), purpose="assistants", **options).id


def filled(sdk):
    store = sdk.vector_stores.create(name="notes").id
    files = [
        {"file_id": upload(sdk, name, text), "attributes": {"year": 2020 + n, "name": name}}
        for n, (name, text) in enumerate(TEXTS.items())
    ]
    batch = sdk.vector_stores.file_batches.create(store, files=files)
    batch = sdk.vector_stores.file_batches.poll(batch.id, vector_store_id=store)
    assert (batch.status, batch.file_counts.completed) == ("completed", 3)
    return store, [file["file_id"] for file in files], batch.id


def found(sdk, store, query, **options):
    return [hit.filename for hit in sdk.vector_stores.search(store, query=query, **options)]


def count(me, table, store):
    of_store = f"SELECT id FROM vector_stores WHERE public_id = '{store}'"
    return me.stack.sql(f"SELECT count(*) AS n FROM {table} WHERE store_id IN ({of_store})")[0]["n"]


def test_files_are_uploaded_listed_read_and_deleted(sdk, me):
    me.upload()  # a chat's, which is in no list here
    ids = [upload(sdk, f"{n}.txt", f"text {n}") for n in range(3)]
    brief = sdk.files.create(
        file=("b.txt", b"b"), purpose="vision", expires_after={"anchor": "created_at", "seconds": 3600}
    )
    assert (brief.bytes, brief.expires_at - brief.created_at) == (1, 3600)
    assert [file.id for file in sdk.files.list(limit=2, order="asc")] == [*ids, brief.id]
    assert [file.id for file in sdk.files.list(purpose="vision")] == [brief.id]
    assert (sdk.files.retrieve(ids[1]).filename, sdk.files.content(ids[1]).text) == ("1.txt", "text 1")
    assert sdk.files.delete(ids[1]).deleted
    with pytest.raises(openai.NotFoundError):
        sdk.files.content(ids[1])
    with pytest.raises(openai.BadRequestError, match="purpose"):
        sdk.files.create(file=("a.txt", b"a"), purpose="fun")
    assert len(me.blobs()) == 4


def test_search_finds_by_meaning_by_keyword_and_by_attribute(sdk):
    store, files, _ = filled(sdk)
    assert found(sdk, store, "a noisy puppy")[0] == "pets.txt"
    for query in ("münchen", "新幹線", "поезда"):
        assert found(sdk, store, query)[0] == "zug.txt"
    by_words = {"hybrid_search": {"embedding_weight": 0, "text_weight": 1}}
    assert found(sdk, store, "invoice", ranking_options=by_words) == ["tax.txt"]
    assert found(sdk, store, "quantum chromodynamics", ranking_options={"score_threshold": 0.3}) == []
    later = {"type": "gte", "key": "year", "value": 2021}
    both = {"type": "and", "filters": [later, {"type": "nin", "key": "name", "value": ["zug.txt"]}]}
    assert found(sdk, store, "dog", filters=both) == ["tax.txt"]
    sdk.vector_stores.files.update(files[0], vector_store_id=store, attributes={"year": 2030})
    assert found(sdk, store, "dog", filters=both, max_num_results=1) == ["pets.txt"]
    with pytest.raises(openai.BadRequestError, match="needs a `key`"):
        found(sdk, store, "dog", filters={"type": "eq"})


def test_deleting_a_file_deletes_its_chunks(sdk, me):
    store, files, batch = filled(sdk)
    assert len(found(sdk, store, "dog")) == 3
    sdk.files.delete(files[0])
    sdk.vector_stores.files.delete(files[1], vector_store_id=store)
    assert found(sdk, store, "dog") == ["zug.txt"]
    assert (count(me, "chunks", store), count(me, "chunk_vectors", store)) == (1, 1)
    assert [file.id for file in sdk.vector_stores.file_batches.list_files(batch, vector_store_id=store)] == files[2:]
    assert sdk.vector_stores.files.create_and_poll(files[1], vector_store_id=store).status == "completed"
    assert found(sdk, store, "invoices")[0] == "tax.txt"
    assert [part.text for part in sdk.vector_stores.files.content(files[1], vector_store_id=store)] == [
        TEXTS["tax.txt"]
    ]
    assert sdk.vector_stores.delete(store).deleted
    assert (list(sdk.vector_stores.list()), len(list(sdk.files.list()))) == ([], 2)


def test_a_file_that_fails_says_why(sdk):
    store = sdk.vector_stores.create().id
    failed = sdk.vector_stores.files.upload_and_poll(vector_store_id=store, file=("blank.txt", b" \n"))
    assert (failed.status, failed.last_error.code) == ("failed", "invalid_file")
    assert "No text" in failed.last_error.message
    assert sdk.vector_stores.retrieve(store).file_counts.failed == 1


def test_a_store_answers_while_it_is_rebuilt_with_another_model(sdk, me):
    store, _, _ = filled(sdk)
    assert sdk.vector_stores.retrieve(store).embedding_model == "all-minilm-l6-v2"
    state = sdk.vector_stores.update(store, extra_body={"embedding_model": "wordllama"})
    assert (state.embedding_model, state.rebuild["status"]) == ("all-minilm-l6-v2", "in_progress")
    while state.rebuild or count(me, "chunk_vectors", store) > 3:
        assert found(sdk, store, "puppy")[0] == "pets.txt"
        time.sleep(0.1)
        state = sdk.vector_stores.retrieve(store)
    assert (state.embedding_model, found(sdk, store, "puppy")[0]) == ("wordllama", "pets.txt")


def test_nothing_of_another_user_can_be_reached(sdk, me, other):
    store, files, batch = filled(sdk)
    own = other.call("POST", "/v1/vector_stores", {})["id"]
    body = {"query": "dog", "file_id": files[0], "file_ids": files, "attributes": {}}
    paths = me.get("/openapi.json")["paths"]
    ours = [path for path in paths if path.startswith(("/v1/files/", "/v1/vector_stores/"))]
    assert len(ours) == 11
    for path in ours:
        for store_id in (store, own) if "_id}" in path.removeprefix("/v1/vector_stores/{store_id}") else (store,):
            for method in paths[path]:
                url = path.format(store_id=store_id, file_id=files[0], batch_id=batch)
                assert other.http.request(method, url, json=body).status_code == 404, (method, path)
    for path in ("/v1/vector_stores", f"/v1/vector_stores/{own}/files", f"/v1/vector_stores/{own}/file_batches"):
        assert other.http.post(path, json=body).status_code == 404
    assert ([s["id"] for s in other.get("/v1/vector_stores")["data"]], other.get("/v1/files")["data"]) == ([own], [])
    assert len(found(sdk, store, "dog")) == 3


def test_a_team_may_read_what_is_shared_but_not_change_it(me, other):
    stack = me.stack
    team = stack.admin.post("/admin/teams", json={"name": f"docs {me.id}"}).raise_for_status().json()["id"]
    owner, member = (stack.openai(stack.new_key(team_id=team)["key"]) for _ in range(2))
    store, files, _ = filled(owner)
    shared = upload(owner, "shared.txt", "Ours.", extra_body={"team_id": team})
    with pytest.raises(openai.NotFoundError):
        found(member, store, "dog")
    owner.vector_stores.update(store, extra_body={"team_id": team})
    assert found(member, store, "dog")[0] == "pets.txt"
    assert ([s.id for s in member.vector_stores.list()], [f.id for f in member.files.list()]) == ([store], [shared])
    assert [member.files.content(one).text for one in (shared, files[0])] == ["Ours.", TEXTS["pets.txt"]]
    with pytest.raises(openai.PermissionDeniedError):
        member.vector_stores.delete(store)
    assert [other.http.get(f"/v1/{p}").status_code for p in (f"files/{shared}", f"vector_stores/{store}")] == [404, 404]
    assert other.http.post("/v1/vector_stores", json={"team_id": team}).status_code == 400
    owner.vector_stores.update(store, extra_body={"team_id": None})
    with pytest.raises(openai.NotFoundError):
        member.files.content(files[0])
