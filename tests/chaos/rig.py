"""Two gateways, two chat workers, a ledger, three NATS nodes, PostgreSQL and S3, and what can befall each."""

import contextlib
import random
import signal
import sys
import time

import httpx
import psycopg

from tests.harness.cluster import Cluster
from tests.harness.processes import exited_on_failure, wait_until
from tests.harness.provider import ScriptedServer, acme_config, openai_answer
from tests.harness.servers import S3, NatsServers, Postgres

# Each is one token, so the bill of an answer that two workers wrote can be checked exactly.
WORDS = [
    f" {word}"
    for word in [
        "the",
        "of",
        "and",
        "to",
        "in",
        "is",
        "it",
        "you",
        "that",
        "was",
        "for",
        "on",
        "are",
        "with",
        "as",
        "they",
        "be",
        "at",
        "one",
        "have",
    ]
]
TOKENS = 40
PROMPT_TOKENS = 10
WITHOUT_SEQUENCE_CHECKS = (sys.executable, __file__.replace("rig.py", "sabotaged.py"))


def tokens_for(prompt):
    return random.Random(prompt).choices(WORDS, k=TOKENS)


async def answer_from_prompt(exchange):
    first, *prefill = exchange.body["messages"]
    prompt_tokens = PROMPT_TOKENS + sum(len(message["content"].split()) for message in prefill)
    return await openai_answer(tokens_for(first["content"]), pause=0.05, prompt_tokens=prompt_tokens)(exchange)


class Rig(contextlib.ExitStack):
    def __init__(self, folder, gateway_command=None, config=None):
        super().__init__()
        self._died = []
        self.folder, self.gateway_command, self.config = folder, gateway_command, config

    def __enter__(self):
        super().__enter__()
        with exited_on_failure(self):
            self._start()
        return self

    def _start(self):
        self.provider = self.enter_context(ScriptedServer(answer_from_prompt))
        self.postgres = self.enter_context(Postgres())
        self.nats = self.enter_context(NatsServers(self.folder / "nats", 3))
        s3 = self.enter_context(S3(self.folder / "s3"))
        self.database_url = self.postgres.new_database()
        self.prepare_servers()
        env = s3.environment() | {
            "NATTERJACK_DATABASE_URL": self.database_url,
            "NATTERJACK_BUS__REPLICAS": 3,
            "NATTERJACK_DRAIN_SECONDS": 2,
        }
        config = self.config or acme_config(self.provider)
        self.cluster = self.enter_context(Cluster(self.folder, self.nats.url, config, env))
        self.gateways = [self.cluster.gateway(command=self.gateway_command) for _ in range(2)]
        self.workers = [self.cluster.worker("chat") for _ in range(2)]
        self.ledger = self.cluster.worker("ledger")
        self.victims = {
            "gateway": [gateway.process for gateway in self.gateways],
            "chat": self.workers,
            "nats": self.nats.nodes,
            "database": [self.postgres.process],
            "ledger": [self.ledger],
        }
        for kind in self.victims:
            self.wait_healthy(kind)

    def prepare_servers(self):
        """For a rig that changes NATS or PostgreSQL before the services start."""

    def wait_healthy(self, kind):
        """Two faults of one kind never overlap, as no replica would be left."""
        if kind == "gateway":
            wait_until(lambda: all(gateway.stranger_gets("/health/live") for gateway in self.gateways), 120)
        elif kind == "nats":
            wait_until(lambda: all(self.nats.state(index, "healthz") for index in range(3)), 120)
        elif kind == "database":
            wait_until(self.postgres.answers, 120)
        else:
            try:
                wait_until(lambda: self._alive(kind) == len(self.victims[kind]), 120, f"the {kind} workers")
            except AssertionError as error:
                for worker in self.victims[kind]:
                    error.add_note(worker.fate)
                    worker.popen.send_signal(signal.SIGUSR1)  # its stack goes into its log
                time.sleep(1)
                raise

    def strike(self, kind, index, fault, sleep):
        process = self.victims[kind][index]
        if process.popen.poll() is not None:
            self._died.append(process.fate)
        if fault == "pause":
            process.pause()
            sleep()
            process.resume()
        else:
            if fault == "kill":
                process.kill()
            else:
                process.stop(signal.SIGTERM)
            sleep()
            self._restart(process, kind)
        self.wait_healthy(kind)

    def never_ran(self, stream):
        """It gave up in the queue, after a keep-alive had told its client the job's id."""
        prompt = f'"{stream.prompt}"'.encode()
        return "had room within" in stream.error and not any(prompt in call.raw for call in list(self.provider.seen))

    def deaths(self):
        """Of processes that nobody struck."""
        everyone = (process for processes in self.victims.values() for process in processes)
        return self._died + [process.fate for process in everyone if process.popen.poll() is not None]

    def _restart(self, process, kind):
        """As Kubernetes would, while a service finds the database down."""
        gateway = next((gateway for gateway in self.gateways if gateway.process is process), None)
        while True:
            starts = process.output.count("worker.ready")
            process.start()

            def settled(starts=starts):
                is_up = {
                    "gateway": lambda: gateway.stranger_gets("/health/live"),
                    "database": self.postgres.answers,
                    "nats": lambda: True,
                }.get(kind, lambda: process.output.count("worker.ready") > starts)
                return process.popen.poll() is not None or is_up()

            wait_until(settled, 120, f"a {kind} to start")
            if process.popen.poll() is None:
                return

    def _alive(self, kind):
        for gateway in self.gateways:
            with contextlib.suppress(httpx.TransportError):
                return gateway.workers_alive(kind)
        return 0

    def sql(self, query):
        with psycopg.connect(self.database_url) as connection:
            return connection.execute(query).fetchall()
