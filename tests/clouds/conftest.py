import json

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.clouds import presets
from tests.clouds.support import PROFILE_ARN, SONNET, cloud, credentials
from tests.harness.provider import ScriptedServer
from tests.harness.stack import Stack
from tests.providers.support import Chat

CONFIG = """
[chat]
retries = 1
eur_per_usd = 1
[providers]
aws = {{ kind = "bedrock", region = "eu-central-1", base_url = "{url}", shared_ids = ["s3://shared/*"] }}
aws-key = {{ kind = "bedrock", base_url = "{url}", api_key = "bedrock-api-key" }}
google = {{ kind = "vertex", location = "europe-west4", base_url = "{url}" }}
google-key = {{ kind = "vertex", base_url = "{url}", api_key = "vertex-api-key" }}
revoked = {{ kind = "vertex", base_url = "{url}", credentials = '{revoked}' }}
azure = {{ preset = "azure", base_url = "{url}", api_version = "2024-10-21", entra_id = true }}
plain = {{ base_url = "{url}/v1", discover = false }}
{presets}
[models]
nova = {{ routes = ["aws/eu.amazon.nova-micro-v1:0"] }}
nova-by-key = {{ routes = ["aws-key/eu.amazon.nova-micro-v1:0"] }}
claude-eu = {{ routes = ["aws/eu.{sonnet}"] }}
claude-global = {{ routes = ["aws/global.{sonnet}"] }}
profile = {{ routes = ["aws/{arn}"] }}
titan = {{ routes = ["aws/amazon.titan-embed-text-v2:0"], task = "embedding", defaults = {{ dimensions = 2 }} }}
gemini = {{ routes = ["google/gemini-2.5-flash"] }}
gemini-by-key = {{ routes = ["google-key/gemini-2.5-flash"] }}
claude-vertex = {{ routes = ["google/claude-sonnet-4-5@20250929"] }}
revoked = {{ routes = ["revoked/gemini-2.5-flash"] }}
deployment = {{ routes = ["azure/my-gpt"] }}
painter = {{ routes = ["azure/my-painter"], task = "image" }}
gecko = {{ routes = ["google/text-embedding-005"], task = "embedding" }}
two-sizes = {{ routes = ["plain/small", "plain/large"] }}
two-accounts = {{ routes = ["plain/empty", "plain/funded"] }}
spread = {{ routes = ["plain/a", "plain/b", "plain/c"], weights = [1, 1, 1] }}
any-aws = {{ match = ["bedrock/*", "(eu.*)"], routes = ["aws/*"] }}
any-gpt = {{ match = ["mine/*"], routes = ["plain/*", "plain/spare"], input_price = 2, output_price = 4 }}
longer = {{ match = ["mine/*-of-*"], routes = ["plain/*.*"], defaults = {{ temperature = 0.5 }} }}
any-vector = {{ match = ["bedrock/*"], routes = ["aws/*"], task = "embedding" }}
any-painter = {{ match = ["(dall-e-*)"], routes = ["azure/*"], task = "image", image_price = 0.25 }}
late = {{ routes = ["plain/late"], whole_answer_seconds = 0.2, input_price = 1000, output_price = 1000 }}
[models.tuned]
routes = ["plain/tuned", "plain/spare"]
defaults = {{ temperature = 0.2, max_tokens = 50, stop = "END", chat_template_kwargs = {{ enable_thinking = false }} }}
drop = ["top_p"]
per_route."plain/tuned" = {{ whole_answer_seconds = 1 }}
per_route."plain/spare" = {{ drop = ["temperature"] }}
"""


@pytest.fixture(scope="package")
def server():
    with ScriptedServer(cloud) as running:
        yield running


@pytest.fixture(scope="package")
def issuer():
    with ScriptedServer(credentials, credentials) as running:
        yield running


@pytest.fixture(scope="package")
def gateway(server, issuer, tmp_path_factory):
    folder = tmp_path_factory.mktemp("clouds")
    key = rsa.generate_private_key(65537, 2048).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    account = {"type": "service_account", "project_id": "toads", "client_email": "a@toads.example"}
    account |= {"private_key": key.decode(), "token_uri": f"{issuer.url}/google"}
    (folder / "account.json").write_text(json.dumps(account))
    # The harness turns the metadata look-ups off. With IDENTITY_ENDPOINT, Azure's library asks that address alone.
    env = {
        "AWS_CONTAINER_CREDENTIALS_FULL_URI": f"{issuer.url}/aws",
        "GOOGLE_APPLICATION_CREDENTIALS": folder / "account.json",
        "AZURE_TOKEN_CREDENTIALS": "ManagedIdentityCredential",
        "IDENTITY_ENDPOINT": f"{issuer.url}/azure",
        "IDENTITY_HEADER": "identity-header",
    }
    revoked = json.dumps(account | {"token_uri": f"{issuer.url}/revoked"})
    config = CONFIG.format(
        url=server.url, sonnet=SONNET, arn=PROFILE_ARN, revoked=revoked, presets=presets.providers(server.url)
    )
    config += presets.MODELS
    with Stack(folder, config, workers="chat,ledger,image", env=env) as stack:
        yield stack


@pytest.fixture
def chat(gateway, server):
    server.reset()
    with gateway.client(gateway.new_key()["key"]) as client:
        yield Chat(client, server)
