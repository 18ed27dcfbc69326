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

[providers.google]
kind = "gemini"
base_url = "{remote.url}"
api_key = "google-secret"

[providers.fal]
kind = "fal"
base_url = "{remote.url}"
api_key = "fal-secret"

[providers.forge]
kind = "sdapi"
base_url = "{remote.url}"
api_key = "user:password"

[models.chatty]
routes = ["spare/chat"]

[models.forgetful]
routes = ["spare/chat"]
context_tokens = 400

[providers.azure]
preset = "azure"
base_url = "{remote.url}?api-version=preview"
api_key = "azure-secret"

[models.mouth]
task = "speech"
routes = ["groq/tts-1", "spare/tts-1"]
character_price = 10

[models.google-mouth]
task = "speech"
routes = ["google/gemini-2.5-flash-preview-tts"]

[models.weighted-mouth]
task = "speech"
routes = ["spare/tts-1", "azure/tts-1"]
weights = [0, 1]

[providers.mistral]
preset = "mistral"
base_url = "{remote.url}/v1"

[providers.openrouter]
preset = "openrouter"
base_url = "{remote.url}/api/v1"

[models.mistral-mouth]
task = "speech"
routes = ["mistral/voxtral-mini-tts-2603"]

[models.routed-mouth]
task = "speech"
routes = ["openrouter/google/gemini-tts"]

[models.painter]
task = "image"
routes = ["groq/gpt-image-1", "spare/gpt-image-1"]
image_price = 0.05

[models.google-painter]
task = "image"
routes = ["google/gemini-2.5-flash-image"]

[models.routed-painter]
task = "image"
routes = ["openrouter/bytedance-seed/seedream-4.5"]

[models.fal-painter]
task = "image"
routes = ["fal/fal-ai/flux/schnell"]

[models.fal-retoucher]
task = "image"
routes = ["fal/fal-ai/qwen-image-edit-plus"]

[models.own-painter]
task = "image"
routes = ["forge/dreamshaper"]

[image]
edit_model = "fal-retoucher"

[files]
max_megabytes = 1

[search]
searxng_url = "{remote.url}"
sources = 3
source_characters = 300
page_seconds = 3
allowed_networks = ["127.0.0.1/32"]

[transcription]
max_megabytes = 4
max_minutes = 2
provider_megabytes = 1
"""


@pytest.fixture(scope="package")
def media_world(tmp_path_factory):
    unscripted = error_reply(500, "no script")
    with ScriptedServer(unscripted) as remote, ScriptedServer(unscripted) as spare:
        folder = tmp_path_factory.mktemp("media")
        with Stack(folder, settings(remote, spare), workers="chat,ledger,transcription,speech,image,search") as stack:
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
