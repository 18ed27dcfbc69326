import asyncio
import time

import pytest

from natterjack_runtime.clouds import signer
from natterjack_runtime.clouds.azure import azure_url
from natterjack_runtime.settings import Settings, StartError
from natterjack_runtime.settings.models import ProviderSettings
from natterjack_runtime.upstream import ProviderFailure
from natterjack_store.blobs import s3
from tests.clouds.support import PROFILE_ARN, SECRET
from tests.harness.processes import NO_CLOUD_LOOKUPS, clean_environment
from tests.providers.support import HELLO


def last(chat, model):
    chat.sent(model)
    return chat.upstream.seen[-1]


def test_bedrock_is_signed_with_the_chains_credentials_which_are_renewed_before_they_expire(chat):
    first, second = last(chat, "nova"), last(chat, "profile")
    assert second.request.path == f"/model/{PROFILE_ARN}/converse" and "%2Fabc" in second.request.raw_path
    assert first.headers["X-Amz-Security-Token"] == "session-token"
    assert first.headers["Authorization"].split("/")[0] != second.headers["Authorization"].split("/")[0]


def test_a_key_takes_the_place_of_the_clouds_credentials(chat):
    assert last(chat, "nova-by-key").headers["Authorization"] == "Bearer bedrock-api-key"
    asked = last(chat, "gemini-by-key")
    assert asked.headers["x-goog-api-key"] == "vertex-api-key" and "Authorization" not in asked.headers
    assert asked.request.path == "/v1beta1/publishers/google/models/gemini-2.5-flash:generateContent"


def test_vertex_takes_its_token_and_its_project_from_the_default_credentials(chat):
    first, second = last(chat, "gemini"), last(chat, "gemini")
    assert first.request.path.startswith("/v1beta1/projects/toads/locations/europe-west4/publishers/google/")
    assert first.headers["Authorization"].startswith("Bearer google-token-")
    assert first.headers["Authorization"] == second.headers["Authorization"]


def test_azure_signs_in_with_entra_id_and_names_its_version(chat):
    asked = last(chat, "deployment")
    assert asked.request.path_qs == "/openai/deployments/my-gpt/chat/completions?api-version=2024-10-21"
    assert asked.headers["Authorization"].startswith("Bearer azure-token-") and "api-key" not in asked.headers
    assert chat.client.post("/v1/images/generations", json={"model": "painter", "prompt": "A toad"}).status_code == 200
    asked = chat.upstream.seen[-1]
    assert asked.request.path_qs == "/openai/deployments/my-painter/images/generations?api-version=2024-10-21"
    assert asked.headers["Authorization"].startswith("Bearer azure-token-")


@pytest.mark.parametrize(
    ("base", "version", "path", "expected"),
    [
        ("", None, "embeddings", "/openai/v1/embeddings"),
        ("/", "preview", "embeddings", "/openai/v1/embeddings?api-version=preview"),
        ("/openai", "2025-04-01", "embeddings", "/openai/deployments/mine/embeddings?api-version=2025-04-01"),
        ("", "2025-04-01", "responses", "/openai/responses?api-version=2025-04-01"),
        ("/models?api-version=1", None, "embeddings", "/models/embeddings?api-version=1"),
    ],
)
def test_azures_addresses(base, version, path, expected):
    settings = ProviderSettings(base_url=f"https://a.openai.azure.com{base}", api_version=version)
    assert azure_url(settings, path, "mine") == f"https://a.openai.azure.com{expected}"


def test_credentials_that_cant_be_had_are_a_502_that_names_their_source(chat, gateway):
    reply = chat.post("revoked", HELLO)
    assert reply.status_code == 502 and not chat.upstream.seen
    assert "no credentials from Google's credential library (RefreshError)" in reply.text
    assert "PRIVATE KEY" not in gateway.process.output and SECRET not in gateway.process.output


class Counting(signer.TokenSigner):
    extra, source, fetched, fails = "aws", "the test", 0, False

    def fetch(self):
        self.fetched += 1
        if self.fails:
            raise OSError
        return signer.Token({"token": str(self.fetched)}, time.time() + 3600)


async def test_a_token_is_renewed_ahead_of_its_end_and_outlasts_a_failed_renewal(monkeypatch):
    tokens, began = Counting("cloud", ProviderSettings(kind="vertex")), time.time()

    async def at(seconds):
        monkeypatch.setattr(time, "time", lambda: began + seconds)
        given = await asyncio.gather(*(tokens.token_headers() for _ in range(5)))
        await asyncio.wait([tokens._renewal])
        return {headers["token"] for headers in given}, tokens.fetched

    assert [await at(0), await at(3000), await at(3400), await at(3401)] == [
        ({"1"}, 1),
        ({"1"}, 1),
        ({"1"}, 2),
        ({"2"}, 2),
    ]
    tokens.fails = True
    assert [await at(6800), await at(6801)] == [({"2"}, 3), ({"2"}, 3)]
    with pytest.raises(ProviderFailure, match="no credentials"):
        await at(7000)
    tokens.close()


def test_a_missing_extra_stops_the_start_and_says_what_to_install(monkeypatch):
    monkeypatch.setitem(signer._MODULES, "aws", "not_installed.at_all")
    with pytest.raises(StartError, match=r"providers\.cloud.*natterjack\[aws\]"):
        Counting("cloud", ProviderSettings(kind="vertex"))


def test_s3_signs_with_the_chains_credentials(issuer, monkeypatch):
    env = clean_environment(AWS_CONTAINER_CREDENTIALS_FULL_URI=f"{issuer.url}/aws")
    assert NO_CLOUD_LOOKUPS.items() <= env.items()
    monkeypatch.setattr("os.environ", env)
    client = s3._client(Settings(s3_url=issuer.url, s3_region="eu-central-1", s3_aws_credentials=True))
    signed = client.presigned_get_object("natterjack", "a")
    assert "X-Amz-Credential=ROLE" in signed and "X-Amz-Security-Token=session-token" in signed
