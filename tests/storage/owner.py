"""Natterjack on one kind of storage, and a user of it."""

import io
import sqlite3
from contextlib import closing

import psycopg
from minio import Minio

from tests.harness.stack import Stack

STORES = ["sqlite+folder", "postgres+s3"]


class StoreStack(Stack):
    def __init__(self, request, folder, config, workers):
        env = {}
        self.bucket = None
        if request.param == "postgres+s3":
            s3, url = request.getfixturevalue("s3"), request.getfixturevalue("postgres").new_database()
            env = s3.environment() | {"NATTERJACK_DATABASE_URL": url}
            self.s3 = Minio(f"127.0.0.1:{s3.port}", s3.access_key, s3.secret_key, secure=False)
            self.bucket = env["NATTERJACK_S3_BUCKET"]
        super().__init__(folder, config, workers, env)

    def sql(self, query):
        if not self.bucket:
            with closing(sqlite3.connect(self.data / "natterjack.db", timeout=30)) as connection, connection:
                connection.row_factory = sqlite3.Row
                return [dict(row) for row in connection.execute(query)]
        with psycopg.connect(self.env["NATTERJACK_DATABASE_URL"], row_factory=psycopg.rows.dict_row) as connection:
            return connection.execute(query).fetchall()

    def blobs(self):
        if self.bucket:
            listed = self.s3.list_objects(self.bucket, recursive=True) if self.s3.bucket_exists(self.bucket) else []
            return {blob.object_name for blob in listed}
        root = self.data / "blobs"
        return {path.relative_to(root).as_posix() for path in root.rglob("*") if path.is_file()}

    def plant_blob(self, key):
        if self.bucket:
            self.s3.put_object(self.bucket, key, io.BytesIO(b"x"), 1)
        else:
            (self.data / "blobs" / key).parent.mkdir(parents=True, exist_ok=True)
            (self.data / "blobs" / key).write_bytes(b"x")


def text(words):
    return [{"type": "text", "text": words}]


def part_for(upload):
    return {name: upload[name] for name in ("type", "fileName", "objectName", "mimeType")}


class Owner:
    """Each call expects success, and gives the JSON. `http` is for the rest."""

    def __init__(self, stack):
        self.stack = stack
        key = stack.new_key()
        self.id, self.key = key["user_id"], key["key"]
        self.http = stack.client(self.key)

    def call(self, method, path, body=None, **options):
        reply = self.http.request(method, path, json=body, **options)
        assert reply.is_success, reply.text
        return reply.json()

    def get(self, path, **params):
        return self.call("GET", path, params=params or None)

    def turn(self, question="Hello!", answer="Hi there!", chat=None, files=(), **fields):
        parts = {"userMessageParts": [*text(question), *map(part_for, files)], "modelMessageParts": text(answer)}
        return self.call("POST", "/api/chats/persist-turn", {"chatSessionId": chat, **parts, **fields})

    def chat(self, *texts, title=None, **fields):
        chat = self.turn(*texts, **fields)["newChatId"]
        if title:
            self.call("PATCH", f"/api/chats/{chat}", {"title": title})
        return chat

    def project(self, title="Work", **fields):
        return self.call("POST", "/api/projects", {"title": title, **fields})["id"]

    def upload(self, data=b"notes", name="notes.txt", media_type="text/plain", path="/api/files/upload"):
        return self.call("POST", path, files={"file": (name, data, media_type)})

    def download(self, upload, **headers):
        return self.http.get(f"/api/files/{upload['objectName']}", headers=headers)

    def blobs(self):
        return {key for key in self.stack.blobs() if key.split("/")[1] == str(self.id)}

    def search(self, query):
        return self.call("POST", "/api/search", {"q": query})["results"]

    def finds(self, query):
        return [hit["chatId"] for hit in self.search(query)]

    def account(self, credential="own-key-0123456789-wxyz", provider="acme", email="me@example.com"):
        body = {"email": email, "provider_id": provider, "credential": credential}
        return self.call("POST", "/v1/accounts", body)["data"]["id"]

    def send(self, account, *contents, **fields):
        """The contents are the user's and the assistant's in turn."""
        messages = [{"role": ("user", "assistant")[n % 2], "content": words} for n, words in enumerate(contents)]
        body = {"model": "fast", "messages": messages, "stream": False, **fields}
        return self.http.post(f"/v1/chat/accounts/{account}/messages", json=body)
