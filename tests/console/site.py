"""Natterjack with every worker. Only what is remote is scripted: the models, the search engine and a receiver."""

from contextlib import contextmanager
from types import SimpleNamespace

from tests.alerts.payloads import TOKEN, json_url
from tests.harness.identity import IdentityProvider
from tests.harness.provider import ScriptedServer, acme_config, json_reply
from tests.harness.stack import Stack


@contextmanager
def open_site(folder):
    with (
        ScriptedServer() as model,
        ScriptedServer(on_get=json_reply({"data": [{"id": "spare"}]})) as other,
        ScriptedServer() as media,
        ScriptedServer(json_reply({})) as receiver,
        IdentityProvider() as identity,
    ):
        config = f"""{acme_config(model)}
[providers.other]
base_url = "{other.url}/v1"
discover = true

[providers.studio]
base_url = "{media.url}/v1"

[models.ears]
task = "transcription"
routes = ["studio/whisper-1"]

[models.mouth]
task = "speech"
routes = ["studio/tts-1"]

[models.painter]
task = "image"
routes = ["studio/gpt-image-1"]
image_price = 0.05

[files]
max_megabytes = 1
delete_chats_with_project = true

[search]
searxng_url = "{media.url}"

[alerts]
token = "{TOKEN}"
retry_seconds = 0

[[alerts.routes]]
notify = ["{json_url(receiver)}"]

{identity.config}"""
        with Stack(folder, config, workers=None) as stack:
            yield SimpleNamespace(
                stack=stack, model=model, other=other, media=media, receiver=receiver, identity=identity
            )
