import json

from tests.harness.processes import wait_until
from tests.storage.owner import Owner, part_for, text

FILLER = "Reeds grow along the bank. " * 2000


def project_with(user, texts):
    project = user.project()
    return project, [
        user.upload(t.encode(), f"{n}.txt", path=f"/api/projects/{project}/files") for n, t in enumerate(texts)
    ]


def ask_in_console(user, remote, project, model):
    body = {"text": "Where is the toad?", "model": model, "options": {"project_id": project}}
    user.call("POST", "/console/answers", body)
    wait_until(lambda: remote.bodies("/completions"))
    return str(remote.bodies("/completions")[-1])


def test_more_files_than_can_be_attached_go_whole_when_they_fit(stack, remote):
    project, _ = project_with(user := Owner(stack), [f"Pond {n}." for n in range(120)])
    prompt = ask_in_console(user, remote, project, "fast")
    assert all(f"Pond {n}." in prompt for n in range(120))


def test_quantagem_gets_the_passages_of_files_that_do_not_fit_and_a_link_to_each(stack, remote):
    project, files = project_with(user := Owner(stack), [FILLER, f"{FILLER}The best toad is under the slate."])
    body = {"messageParts": [*map(part_for, files), *text("Where is the toad?")], "model": "small"}
    lines = [json.loads(line) for line in user.http.post("/api/chat", json=body).iter_lines()]
    source = next(line["sources"][0] for line in lines if line["type"] == "grounding")
    prompt = str(remote.bodies("/completions")[0])
    assert "under the slate" in prompt and len(prompt) < 12_000
    assert (source["title"], "under the slate" in user.http.get(source["uri"]).text) == ("1.txt", True)
    assert Owner(stack).http.get(source["uri"]).status_code == 404
    user.call("DELETE", f"/api/projects/{project}/files/{files[1]['projectFileId']}")
    assert user.http.get(source["uri"]).status_code == 404
    user.call("DELETE", f"/api/projects/{project}")
    assert not stack.sql("SELECT 1 FROM files WHERE user_id = ?", user.id)
