"""Media providers, token issuers, traces and model downloads, whose names only the proxy resolves."""

import hashlib
import json
from types import SimpleNamespace

import httpx
import pytest
from aiohttp import web
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.harness.identity import IdentityProvider
from tests.harness.processes import wait_until
from tests.harness.provider import ScriptedServer
from tests.harness.proxy import ForwardProxy
from tests.harness.stack import Stack
from tests.media.sounds import encoded, spoken, tone

NAMES = ("media", "cloud", "sts", "google", "entra", "traces", "hub")
CLOUDS = {
    "aws": ('kind = "bedrock", region = "eu-central-1"', "sts.test", "Credential=ROLE/"),
    "google": ('kind = "vertex", location = "europe-west4"', "google.test", "Bearer token"),
    "entra": (
        'preset = "azure", tenant_id = "toads", client_id = "a", client_secret = "b"',
        "entra.test",
        "Bearer token",
    ),
}
ROLE = """<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult><Credentials>
<AccessKeyId>ROLE</AccessKeyId><SecretAccessKey>b</SecretAccessKey><SessionToken>c</SessionToken>
<Expiration>2100-01-01T00:00:00Z</Expiration></Credentials>
<AssumedRoleUser><Arn>arn:aws:sts::123456789012:assumed-role/a/b</Arn></AssumedRoleUser>
</AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>"""
PIXEL = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="
COMMIT, WEIGHTS, FILES = "c" * 40, b"not really weights", ("model.bin", "tiny-Q4_K_M.gguf")


async def outside(exchange):
    host, path = exchange.request.host.partition(".")[0], exchange.request.path
    if host == "sts":
        return web.Response(text=ROLE, content_type="text/xml")
    if path.endswith("openid-configuration"):
        tenant = "https://entra.test/toads"
        ends = {"authorization_endpoint": f"{tenant}/authorize", "token_endpoint": f"{tenant}/token"}
        return web.json_response(ends | {"issuer": f"{tenant}/v2.0"})
    if host in ("google", "entra"):
        return web.json_response({"access_token": "token", "token_type": "Bearer", "expires_in": 3600})
    if host == "hub":
        return hub(path)
    if path.endswith("/audio/speech"):
        return web.Response(body=encoded(tone(0.2)), content_type="audio/wav")
    if host == "media":
        return web.json_response({"text": "Heard.", "data": [{"b64_json": PIXEL}]})
    return web.Response(status=400 if host == "cloud" else 200)


def hub(path):
    digest = hashlib.sha256(WEIGHTS).hexdigest()
    if "/resolve/" in path:
        return web.Response(body=WEIGHTS, headers={"X-Repo-Commit": COMMIT, "ETag": f'"{digest}"'})
    if "/tree/" in path:
        return web.json_response(
            [{"type": "file", "path": name, "size": len(WEIGHTS), "oid": digest} for name in FILES]
        )
    return web.json_response({"id": "toads/any", "sha": COMMIT, "siblings": [{"rfilename": name} for name in FILES]})


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proxied")
    key = rsa.generate_private_key(65537, 2048).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    account = {"type": "service_account", "project_id": "toads", "client_email": "a@toads.example"}
    account |= {"private_key": key.decode(), "token_uri": "https://google.test/token"}
    (folder / "account.json").write_text(json.dumps(account))
    (folder / "web-identity").write_text("a token of the cluster")
    with ScriptedServer(outside, outside) as server, IdentityProvider() as identity:
        ports = {f"{name}.test": server.port for name in NAMES} | {"people.test": httpx.URL(identity.url).port}
        with ForwardProxy(folder, ports) as usual, ForwardProxy(folder, ports) as own:
            config = """
            tracing.endpoint = "https://traces.test"
            providers.media = { base_url = "https://media.test/v1", discover = false }
            providers.local = { kind = "local" }
            models.weights = { routes = ["local/toads/chat"] }
            models.whisper = { routes = ["local/toads/whisper"], task = "transcription" }
            """
            for task in ("image", "speech", "transcription"):
                config += f'models.{task} = {{ routes = ["media/m"], task = "{task}" }}\n'
            for cloud, (fields, _, _) in CLOUDS.items():
                for name, more in ((cloud, ""), (f"{cloud}-own", f', proxy = "{own.url}"')):
                    config += f'providers.{name} = {{ base_url = "https://cloud.test", {fields}{more} }}\n'
                    config += f'models.{name} = {{ routes = ["{name}/gemini-2.5-flash"] }}\n'
            config += identity.config.replace(identity.url, "https://people.test")
            env = {
                **dict.fromkeys(("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE"), usual.certificate),
                "ALL_PROXY": usual.url,
                "NO_PROXY": "",
                "no_proxy": "",
                "OTEL_BSP_SCHEDULE_DELAY": 200,
                "HF_ENDPOINT": "https://hub.test",
                "HF_HUB_OFFLINE": 0,
                "HF_HOME": folder / "hub",
                "AWS_ENDPOINT_URL_STS": "https://sts.test",
                "AWS_ROLE_ARN": "arn:aws:iam::123456789012:role/natterjack",
                "AWS_WEB_IDENTITY_TOKEN_FILE": folder / "web-identity",
                "GOOGLE_APPLICATION_CREDENTIALS": folder / "account.json",
                "AZURE_AUTHORITY_HOST": "https://entra.test",
            }
            with Stack(folder, config, "chat,image,speech,transcription", env) as stack:
                yield SimpleNamespace(stack=stack, server=server, identity=identity, usual=usual, own=own)


def chat(site, model):
    body = {"model": model, "messages": [{"role": "user", "content": "Hi"}]}
    return site.stack.admin.post("/v1/chat/completions", json=body)


def transcribe(site, model):
    return site.stack.admin.post("/v1/audio/transcriptions", data={"model": model}, files={"file": encoded(spoken())})


def test_media_providers(site):
    post = site.stack.admin.post
    assert post("/v1/images/generations", json={"model": "image", "prompt": "A toad"}).is_success
    speech = {"model": "speech", "input": "Hi", "voice": "alloy", "response_format": "wav"}
    assert post("/v1/audio/speech", json=speech).content.startswith(b"RIFF")
    assert transcribe(site, "transcription").json()["text"] == "Heard."


@pytest.mark.parametrize("cloud", CLOUDS)
def test_a_clouds_token_comes_by_the_same_proxy_as_its_answers(site, cloud):
    _, issuer, signed = CLOUDS[cloud]
    for model, used, unused in ((cloud, site.usual, site.own), (f"{cloud}-own", site.own, site.usual)):
        for seen in (used.seen, unused.seen, site.server.seen):
            seen.clear()
        reply = chat(site, model)
        asked = [call.headers["Authorization"] for call in site.server.seen if call.request.host == "cloud.test"]
        assert asked and signed in asked[0], reply.text
        assert [("CONNECT", issuer) in proxy.seen for proxy in (used, unused)] == [True, False]


def test_single_sign_on(site):
    with site.stack.client(None) as browser:
        asking = browser.get("/auth/oidc/login").headers["location"].replace("https://people.test", site.identity.url)
        subject = site.identity.person(email="ada@example.com", email_verified=True)
        browser.get(httpx.post(asking, data={"sub": subject}, trust_env=False).headers["location"])
        assert browser.get("/console/context").json()["user"]["email"] == "ada@example.com"


def test_traces(site):
    site.server.seen.clear()
    site.stack.admin.get("/v1/models")
    wait_until(lambda: any(call.request.path == "/v1/traces" for call in site.server.seen))


@pytest.mark.parametrize(("ask", "model", "file"), [(transcribe, "whisper", FILES[0]), (chat, "weights", FILES[1])])
def test_model_downloads(site, ask, model, file):
    reply = ask(site, model)
    assert [path.read_bytes() for path in (site.stack.folder / "hub").rglob(file)] == [WEIGHTS], reply.text
