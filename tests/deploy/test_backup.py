"""Backups while things change, and backups that must be refused."""

import asyncio
import gzip
import io
import json
import random
import secrets
import tarfile

import pytest
import sqlalchemy as sa

from natterjack_store.backup import BackupError, restore_backup, write_backup
from natterjack_store.content.files import blob_key
from natterjack_store.identity.keys import KeyCreate, create_key
from natterjack_store.tables.files import StoredFile
from natterjack_store.tables.logs import UnauthenticatedCount
from tests.deploy.installs import Install


def store(install, content):
    async def pieces():
        yield content

    file = StoredFile(user_id=1, token=secrets.token_hex(16), name="a", media_type="a/b", size=len(content))
    with install.blobs() as blobs:
        asyncio.run(blobs.write(blob_key(1, file.token), pieces()))
    install.write(lambda session: session.add(file))
    return blob_key(1, file.token)


def remove(install, key, row=True):
    if row:
        install.write(lambda session: session.execute(sa.delete(StoredFile).where(StoredFile.token == key[2:])))
    with install.blobs() as blobs:
        asyncio.run(blobs.remove(key))


def backup_of(install, output=None, **options):
    output = output or io.BytesIO()
    write_backup(install.settings, output, **options)
    return output.getvalue()


def restore(install, content):
    return restore_backup(install.settings, io.BytesIO(content))


def rewritten(content, change):
    """`change` takes and gives a dict of the entries."""
    with tarfile.open(fileobj=io.BytesIO(content)) as tar:
        entries = change({header.name: tar.extractfile(header).read() for header in tar})
    output = io.BytesIO()
    with tarfile.open(fileobj=output, mode="w:gz") as tar:
        for name, data in entries.items():
            header = tarfile.TarInfo(name)
            header.size = len(data)
            tar.addfile(header, io.BytesIO(data))
    return output.getvalue()


def with_manifest(**fields):
    return lambda e: e | {"manifest.json": json.dumps(json.loads(e["manifest.json"]) | fields).encode()}


class Interrupting(io.BytesIO):
    """An output that lets something happen once it has `size` bytes."""

    def __init__(self, size, happen):
        super().__init__()
        self.size, self.happen = size, happen

    def write(self, data):
        if self.happen and self.tell() > self.size:
            happen, self.happen = self.happen, None
            happen()
        return super().write(data)


@pytest.fixture
def target(tmp_path):
    return Install(tmp_path / "target")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    source = Install(tmp_path_factory.mktemp("source"))
    source.write(create_key, KeyCreate(name="kept"))
    store(source, random.Random(1).randbytes(20_000))
    return backup_of(source)


def test_files_that_come_and_go_during_a_backup_leave_no_row_without_its_blob(tmp_path, database_url, target):
    source = Install(tmp_path, NATTERJACK_DATABASE_URL=database_url)
    keys = sorted(store(source, random.Random(n).randbytes(1 << 20)) for n in range(4))

    def change():
        for key in (keys[0], keys[-1]):  # one that is being copied, and one that is not yet
            remove(source, key)
        store(source, b"new")

    restore(target, backup_of(source, Interrupting(100_000, change)))
    assert len(target.blob_keys()) == 3
    assert (target.rows(), target.blob_keys()) == (source.rows(), source.blob_keys())


def test_a_strangers_request_to_a_waiting_gateway_does_not_stop_a_restore(tmp_path, target):
    source = Install(tmp_path)
    for install, requests in ((source, 5), (target, 1)):
        count = UnauthenticatedCount(hour="2026-01-01T00", path="/v1/models", status=401, requests=requests)
        install.write(sa.orm.Session.add, count)
    restore(target, backup_of(source))
    assert target.rows() == source.rows()


def test_rows_are_of_one_moment(tmp_path, database_url, target):
    source = Install(tmp_path, NATTERJACK_DATABASE_URL=database_url)
    store(source, random.Random(1).randbytes(1 << 20))
    before = source.rows()
    restore(target, backup_of(source, Interrupting(100_000, lambda: source.write(create_key, KeyCreate(name="late")))))
    assert target.rows() == before != source.rows()


def test_an_empty_file_and_a_table_of_several_parts_come_back(tmp_path, s3, target):
    source = Install(tmp_path, **s3.environment())
    store(source, b"")
    source.write(lambda session: [create_key(session, KeyCreate(name=f"{n}" * 1_000_000)) for n in range(6)])
    restore(target, backup_of(source))
    assert (target.rows(), target.blob_keys()) == (source.rows(), source.blob_keys())


def test_a_lost_blob_stops_a_backup_unless_it_is_to_be_skipped(tmp_path, target):
    source = Install(tmp_path)
    kept, lost = store(source, b"kept"), store(source, b"lost")
    remove(source, lost, row=False)
    failed = source.run("backup", tmp_path / "backup")
    assert failed.returncode == 1 and lost.encode() in failed.stderr and b"--skip-missing" in failed.stderr
    assert not list(tmp_path.glob("backup*"))
    assert "1 stored files; 1 more had lost" in str(restore(target, backup_of(source, skip_missing=True)).summary)
    assert target.blob_keys() == {kept}


def test_backup_neither_overwrites_a_file_nor_makes_a_database(tmp_path):
    (tmp_path / "backup").write_text("yesterday's")
    assert b"exists already" in Install(tmp_path).run("backup", tmp_path / "backup").stderr
    with pytest.raises(BackupError, match="There is no Natterjack database"):
        backup_of(Install(tmp_path))
    assert (tmp_path / "backup").read_text() == "yesterday's"
    assert not list(tmp_path.rglob("*.db"))


def test_restore_refuses_a_database_with_data(tmp_path, database_url, whole):
    used = Install(tmp_path, NATTERJACK_DATABASE_URL=database_url)
    used.write(create_key, KeyCreate(name="mine"))
    before = used.rows()
    refused = used.run("restore", "-", input=whole)
    assert refused.returncode == 1 and b"The database is not empty" in refused.stderr
    assert (used.rows(), used.blob_keys()) == (before, set())


def test_a_damaged_backup_restores_nothing(tmp_path, database_url, whole):
    target = Install(tmp_path, NATTERJACK_DATABASE_URL=database_url)
    before, chance = target.rows(), random.Random(2)
    cut = [whole[:size] for size in (0, 5, 300, 10_000, len(whole) - 200, len(whole) - 1)]
    places = (*chance.sample(range(20, len(whole)), 6), *chance.sample(range(len(whole) - 700, len(whole)), 6))
    flipped = [whole[:at] + bytes([whole[at] ^ 0xFF]) + whole[at + 1 :] for at in places]
    for content in (*cut, *flipped, b"not a backup", gzip.compress(b"nor this" * 100)):
        with pytest.raises(BackupError):
            restore(target, content)
        assert (target.rows(), target.blob_keys()) == (before, set())
    restore(target, whole)
    assert len(target.rows()["api_keys"]) == 1


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (with_manifest(format=2), "has format 2"),
        (with_manifest(revision="9999"), "newer release"),
        (lambda e: {"manifest.json": e["manifest.json"], "blobs/../../outside": b""} | e, "is not expected"),
        (lambda e: {name: data for name, data in e.items() if "api_keys" not in name}, "before its last row"),
        (lambda e: {name: data for name, data in e.items() if "blobs" not in name}, "is not in the store"),
        (lambda e: e | {"rows/api_keys/0.jsonl": b"[1]"}, "a row of api_keys is unreadable"),
        (lambda e: e | {"rows/api_keys/0.jsonl": e["rows/api_keys/0.jsonl"] * 2}, "refused a row of api_keys"),
    ],
)
def test_a_backup_that_does_not_fit_is_refused_with_the_reason(target, whole, change, reason):
    before = target.rows()
    with pytest.raises(BackupError, match=reason):
        restore(target, rewritten(whole, change))
    assert (target.rows(), target.blob_keys()) == (before, set())


def test_an_older_schema_is_backed_up_as_it_is_and_restored_with_defaults(tmp_path, target):
    source = Install(tmp_path)
    source.write(create_key, KeyCreate(name="old"))
    before = source.rows()
    older = ("DROP TABLE preferences", "ALTER TABLE api_keys DROP budget_period")
    source.write(lambda s: [s.execute(sa.text(q)) for q in (*older, "UPDATE alembic_version SET version_num = '0002'")])
    restore(target, backup_of(source))
    assert target.rows() == before
