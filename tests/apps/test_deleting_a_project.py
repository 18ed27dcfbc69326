import pytest

from tests.users.test_quantagem import new_chat, upload


@pytest.mark.parametrize(
    ("server", "query", "deleted"),
    [
        ("apps", "", True),
        ("apps", "?deleteChats=false", False),
        ("stack", "?deleteChats=true", True),
        ("stack", "", False),
    ],
)
def test_its_chats_and_their_files_go_by_the_setting_or_the_query(request, server, query, deleted):
    client = request.getfixturevalue(server).new_client()
    project, file = client.post("/api/projects", json={"title": "P"}).json()["id"], upload(client)
    for _ in range(21):
        new_chat(client, projectId=project, userMessageParts=[file])
    new_chat(client)
    client.delete(f"/api/projects/{project}{query}").raise_for_status()
    left = len(client.get("/api/chats").json()), client.get(f"/api/files/{file['objectName']}").status_code
    assert left == ((1, 404) if deleted else (22, 200))
