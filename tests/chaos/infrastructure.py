"""Rigs whose network, disks and database can fail, and their scenarios."""

import contextlib
import ctypes
import random
import signal
import subprocess
import time
from pathlib import Path

import psycopg

from tests.chaos.rig import Rig
from tests.chaos.scenarios import judge, under_load
from tests.harness.nats_pods import NatsPods
from tests.harness.processes import Process, free_port, wait_until

CLONE_NEWNET = 0x40000000
FIRST_GROUP = 61000  # each NATS node runs in a group of its own, by which the firewall knows its connections


@contextlib.contextmanager
def own_network():
    """This thread, and what it starts, get a network that has only a loopback of its own."""
    libc = ctypes.CDLL(None, use_errno=True)
    with Path("/proc/thread-self/ns/net").open() as before:
        if libc.unshare(CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), "a partition needs root, to make a network namespace")
        try:
            subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
            yield
        finally:
            libc.setns(before.fileno(), CLONE_NEWNET)


def nft(rules):
    subprocess.run(["nft", "-f", "-"], input=rules, text=True, check=True)


class PartitionRig(Rig):
    def _start(self):
        self.enter_context(own_network())
        super()._start()

    def prepare_servers(self):
        routes = ", ".join(map(str, self.nats.routes))
        marks = "".join(f"meta skgid {FIRST_GROUP + n} tcp dport {{ {routes} }} ct mark set {n + 1};" for n in range(3))
        nft(f"""table ip chaos {{
            chain marks {{ type filter hook output priority 0; {marks} }}
            chain cuts {{ type filter hook input priority 0; }}
        }}""")
        for index, node in enumerate(self.nats.nodes):
            node.kill()
            node.options["group"] = FIRST_GROUP + index
            node.start()

    def cut_off(self, index):
        """From the other nodes, silently. Its clients still reach it."""
        port = self.nats.routes[index]
        for match in (f"ct mark {index + 1}", f"tcp dport {port}", f"tcp sport {port}"):
            nft(f"add rule ip chaos cuts {match} drop")

    def heal(self):
        nft("flush chain ip chaos cuts")


class SmallDiskRig(Rig):
    def prepare_servers(self):
        self.pods = self.enter_context(NatsPods(self.nats, self.folder / "nats"))


class FailoverRig(Rig):
    """The services' URL names a primary and its two standbys, which confirm each commit."""

    def prepare_servers(self):
        primary, self.ports = self.postgres.process, [self.postgres.port, free_port(), free_port()]
        self.servers = [primary]
        for port in self.ports[1:]:
            data, programs = self.postgres.folder / f"standby-{port}", Path(primary.command[0]).parent
            copy = [programs / "pg_basebackup", "-d", self.postgres.url(), "-D", data, "-R", "-N", "-c", "fast"]
            subprocess.run(copy, check=True, **primary.options)
            command = [*primary.command, "-D", data, "-p", port]
            self.servers.append(Process(command, data.with_suffix(".log"), **primary.options))
            self.callback(self.servers[-1].kill)
        self.set(0, synchronous_standby_names="FIRST 2 (*)")
        hosts = ",".join(f"127.0.0.1:{port}" for port in self.ports)
        self.database_url = self.database_url.replace(f"127.0.0.1:{self.ports[0]}", hosts)

    def connect(self, index):
        return psycopg.connect(f"postgresql://postgres@127.0.0.1:{self.ports[index]}/postgres", autocommit=True)

    def set(self, index, **settings):
        with self.connect(index) as connection:
            for name, value in settings.items():
                connection.execute(f"ALTER SYSTEM SET {name} = '{value}'")
            connection.execute("SELECT pg_reload_conf()")

    def promote(self, index):
        with self.connect(index) as connection:
            assert connection.execute("SELECT pg_promote()").fetchone() == (True,)

    def sql(self, query):
        with psycopg.connect(self.database_url, target_session_attrs="read-write") as connection:
            return connection.execute(query).fetchall()


def seconds_until(condition, what, seconds=90):
    began = time.monotonic()
    wait_until(condition, seconds, what)
    return round(time.monotonic() - began, 1)


def all_ready(rig):
    return all(gateway.is_ready() for gateway in rig.gateways)


def serves(rig):
    """Whether every gateway is ready, and answers a key with a budget."""
    body = {"model": "fast", "max_tokens": 1, "messages": [{"role": "user", "content": "Hi"}]}

    def answers(gateway):
        made = gateway.admin.post("/admin/keys", json={"name": "probe", "budget_eur": 1})
        return made.is_success and gateway.client(made.json()["key"]).post("/v1/chat/completions", json=body).is_success

    return all_ready(rig) and all(map(answers, rig.gateways))


def judged(rig, streams, figures):
    """Clients retry and resume, so only a job that never ran, or a plain stream that lost its worker, may fail."""
    report = judge(rig, streams)
    cut = [
        s for s in streams if s.verdict != "whole" and (s.resumable or s.verdict != "error") and not rig.never_ran(s)
    ]
    report.require(not cut, f"{len(cut)} answers were not whole, such as {cut[:3]}")
    report.figures |= figures
    return report


def partition(rig, seed, concurrency=30):
    """Each NATS node in turn is cut off from the other two. Service must return before the network does."""

    def disturb(_):
        waits = []
        for index in random.Random(seed).sample(range(3), 3):
            time.sleep(4)
            rig.cut_off(index)
            cut_at = time.monotonic()
            try:
                wait_until(lambda i=index: not rig.nats.state(i, "connz")["num_connections"], 90, "clients to leave")
                wait_until(lambda: serves(rig), 90, "service during the partition")
                waits.append(round(time.monotonic() - cut_at, 1))
                wait_until(lambda i=index: not rig.nats.state(i, "healthz"), 90, "the node to miss the others")
            finally:
                rig.heal()
            rig.wait_healthy("nats")
        return waits

    done, waits = under_load(rig, seed, disturb, 0, concurrency)
    return judged(rig, done, {"seconds from each cut until every gateway served": waits})


def full_disk(rig, seed, concurrency=30):
    """One NATS node's disk is full for a while, and then all three are."""

    def disturb(_):
        figures = {}
        for name, disks in (("one", rig.pods.disks[seed % 3 :][:1]), ("all", rig.pods.disks)):
            time.sleep(4)
            for disk in disks:
                disk.fill()
            if name == "all":
                figures["seconds until no gateway was ready"] = seconds_until(
                    lambda: not any(gateway.is_ready() for gateway in rig.gateways), "readiness to fail"
                )
            time.sleep(20)
            if name == "one":
                wait_until(lambda: serves(rig), 60, "service from the other two nodes")
            for disk in disks:
                disk.free()
            figures[f"seconds from freeing {name} until service"] = seconds_until(
                lambda: serves(rig), "the repair", 200
            )
            rig.wait_healthy("nats")
        return figures | {"restarts by the liveness probe": rig.pods.restarts}

    with rig.pods.kubelet():
        done, figures = under_load(rig, seed, disturb, 0, concurrency)
    return judged(rig, done, figures)


def failover(rig, seed, concurrency=30):
    """First the primary turns read-only and keeps our connections. Then its successor is killed."""

    def disturb(_):
        time.sleep(4)
        rig.set(0, default_transaction_read_only="on")
        noticed = seconds_until(lambda: not any(gateway.is_ready() for gateway in rig.gateways), "readiness to fail")
        rig.set(2, primary_conninfo=f"host=127.0.0.1 port={rig.ports[1]} user=postgres")
        rig.set(1, synchronous_standby_names="*")
        rig.promote(1)
        after_demotion = seconds_until(lambda: serves(rig), "service from the second server")
        time.sleep(4)
        rig.servers[1].stop(signal.SIGQUIT)
        rig.promote(2)
        return {
            "seconds until no gateway was ready": noticed,
            "seconds from promotion until service": [after_demotion, seconds_until(lambda: serves(rig), "service")],
        }

    done, figures = under_load(rig, seed, disturb, 0, concurrency)
    report = judged(rig, done, figures)
    crashes = sum(gateway.process.output.count('"status":500') for gateway in rig.gateways)
    report.require(not crashes, f"{crashes} requests got a 500")
    return report


SCENARIOS = {
    "partition": (PartitionRig, partition),
    "disk": (SmallDiskRig, full_disk),
    "failover": (FailoverRig, failover),
}
