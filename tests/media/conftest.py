import pytest

from tests.harness.provider import ScriptedServer, error_reply
from tests.harness.stack import Stack


def settings(remote, spare):
    return f"""
[providers.groq]
base_url = "{remote.url}/v1"
api_key = "groq-secret"

[providers.spare]
base_url = "{spare.url}/v1"

[models.ears]
task = "transcription"
routes = ["groq/whisper-large-v3", "spare/whisper-1"]
minute_price = 0.6

[models.unpriced-ears]
task = "transcription"
routes = ["groq/gpt-transcribe"]

[transcription]
max_megabytes = 4
max_minutes = 2
provider_megabytes = 1
"""


@pytest.fixture(scope="session")
def media_world(tmp_path_factory):
    unscripted = error_reply(500, "no script")
    with ScriptedServer(unscripted) as remote, ScriptedServer(unscripted) as spare:
        folder = tmp_path_factory.mktemp("media")
        with Stack(folder, settings(remote, spare), workers="ledger,transcription") as stack:
            yield stack, remote, spare


@pytest.fixture
def media(media_world):
    """A stack whose media models are all behind scripted providers: `remote`, and `spare` as the fallback."""
    stack, *servers = media_world
    for server in servers:
        server.reset()
        server.on_get = error_reply(404, "not found")
    return stack


@pytest.fixture
def remote(media, media_world):
    return media_world[1]


@pytest.fixture
def spare(media, media_world):
    return media_world[2]
