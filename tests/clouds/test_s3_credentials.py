"""Files on the real S3 server, with credentials from AWS's chain."""

import time
from datetime import UTC, datetime

from aiohttp import web

from natterjack_runtime.settings import Settings
from natterjack_store.blobs.s3 import S3Blobs
from tests.harness.processes import clean_environment
from tests.harness.provider import ScriptedServer
from tests.harness.stack import Stack


def test_a_roles_credentials_are_used_and_renewed_with_no_restart(s3, tmp_path):
    secrets = [s3.secret_key]

    async def role(_):
        """So near their end that they are renewed for each call."""
        end = datetime.fromtimestamp(time.time() + 60, UTC).isoformat()
        keys = {"AccessKeyId": s3.access_key, "SecretAccessKey": secrets[-1], "Token": None}
        return web.json_response(keys | {"Expiration": end})

    env = {name: value for name, value in s3.environment().items() if not name.endswith("_KEY")}
    with ScriptedServer(on_get=role) as issuer:
        env["AWS_CONTAINER_CREDENTIALS_FULL_URI"] = issuer.url
        with Stack(tmp_path, "s3_aws_credentials = true", "ledger", env) as stack:
            client = stack.new_client()

            def upload():
                return client.post("/v1/files", data={"purpose": "user_data"}, files={"file": ("a.txt", b"toad")})

            stored = upload().json()
            secrets.append("a-secret-that-s3-does-not-know")
            assert upload().status_code == 503
            secrets.append(s3.secret_key)
            assert client.get(f"/v1/files/{stored['id']}/content").content == b"toad"
            assert not stack.files_holding(s3.secret_key)


async def test_credentials_come_from_awss_own_file(s3, tmp_path, monkeypatch):
    lines = ["[files]", f"aws_access_key_id = {s3.access_key}", f"aws_secret_access_key = {s3.secret_key}"]
    (file := tmp_path / "credentials").write_text("\n".join(lines))
    monkeypatch.setattr("os.environ", clean_environment(AWS_SHARED_CREDENTIALS_FILE=file, AWS_PROFILE="files"))
    bucket = s3.environment()["NATTERJACK_S3_BUCKET"]
    blobs = S3Blobs(Settings(s3_url=s3.url, s3_bucket=bucket, s3_aws_credentials=True), "test")

    async def pieces():
        yield b"toad"

    await blobs.write("a", pieces())
    assert b"".join([piece async for piece in (await blobs.open("a", 0, 4)).pieces()]) == b"toad"
    blobs.close()
