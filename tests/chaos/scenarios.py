"""Each scenario gives a Report: its figures, and the promises that it saw broken."""

import asyncio
import contextlib
import itertools
import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from tests.chaos.clients import Clients, Stream
from tests.chaos.rig import PROMPT_TOKENS, TOKENS
from tests.harness.processes import wait_until

WHOLE_COST = {"fast": PROMPT_TOKENS * 500 + TOKENS * 1500, "dear": TOKENS * 10_000_000}


@dataclass
class Report:
    figures: dict = field(default_factory=dict)
    broken: list = field(default_factory=list)

    def require(self, holds, otherwise):
        if not holds:
            self.broken.append(otherwise)


def under_load(rig, seed, disturb, at_least, concurrency, retry=True, resumable_share=0.7):
    """Streams until `disturb(streams_begun)` has returned and `at_least` have begun."""
    chance = random.Random(seed)
    keys = [rig.gateways[0].new_key()["key"] for _ in range(4)] + [rig.gateways[0].new_key(budget_eur=100_000)["key"]]
    begun = []
    with ThreadPoolExecutor(1) as pool:
        disturbance = pool.submit(disturb, begun)

        def streams():
            for number in itertools.takewhile(lambda n: n < at_least or not disturbance.done(), range(100_000)):
                resumable = chance.random() < resumable_share
                model = "fast" if resumable or chance.random() < 0.5 else "dear"
                begun.append(number)
                yield Stream(f"{seed}-{number}-{time.time_ns()}", model, resumable, chance.choice(keys))

        done = asyncio.run(Clients(rig.gateways, seed, retry).run(streams(), concurrency))
    return done, disturbance.result()


def judge(rig, streams):
    report = Report()
    verdicts = Counter(stream.verdict for stream in streams)
    report.figures = {"streams": len(streams), **verdicts}
    for verdict in verdicts.keys() - {"whole", "error", "broken", "refused"}:
        example = next(stream for stream in streams if stream.verdict == verdict)
        report.broken.append(f"{verdicts[verdict]} answers were {verdict}, such as {example}")

    def unbilled():
        bills = {
            job: (outcome, cost) for job, outcome, cost in rig.sql("SELECT job_id, outcome, cost FROM usage_records")
        }
        return [
            (stream, bills.get(stream.job_id))
            for stream in streams
            if stream.job_id
            and not rig.never_ran(stream)
            and (
                bills.get(stream.job_id) != ("ok", WHOLE_COST[stream.model])
                if stream.end == "done"
                else stream.job_id not in bills
            )
        ]

    with contextlib.suppress(AssertionError):
        wait_until(lambda: not unbilled() and not rig.sql("SELECT 1 FROM open_jobs"), 60)
    time.sleep(1)
    wrong = unbilled()
    report.require(not wrong, f"{len(wrong)} jobs have no bill or a wrong one, such as {wrong[:3]}")
    report.require(not rig.sql("SELECT 1 FROM open_jobs"), "the ledger still takes jobs for running")
    report.require(not rig.deaths(), f"processes died by themselves: {rig.deaths()}")
    report.figures["bills"] = dict(rig.sql("SELECT outcome, count(*) FROM usage_records GROUP BY outcome"))
    [(rows, totals)] = rig.sql(
        "SELECT (SELECT sum(cost) FROM usage_records),"
        " (SELECT sum(cost) FROM usage_totals WHERE period = 'total' AND account LIKE 'key:%')"
    )
    report.require(rows == totals, f"the bills add up to {rows} and the running totals to {totals}")
    return report


def read_again(rig, seed, streams, report):
    """The last ones, as the first may have expired."""
    fresh = [Stream(old.prompt, old.model, True, old.key, old.job_id) for old in streams[-1500:]]
    again = asyncio.run(Clients(rig.gateways, seed, retry=True).run(iter(fresh), 8))
    ends = {stream.job_id: stream.last_event_id for stream in streams}
    differing = [stream for stream in again if stream.verdict != "whole" or stream.last_event_id != ends[stream.job_id]]
    report.require(not differing, f"{len(differing)} answers read differently a second time, such as {differing[:3]}")
    report.figures["read again from the start"] = len(again)


def faults(rig, seed, streams=2000, concurrency=60, plan=None):
    """Kills, pauses and restarts. Faults of different kinds overlap."""
    contents = random.Random(seed).randbytes(100_000)
    owner = rig.gateways[0].new_key()["key"]
    stored = rig.gateways[0].client(owner).post("/api/files/upload", files={"file": ("a.bin", contents)}).json()

    def torment(kind, begun):
        chance, done = random.Random(f"{seed}-{kind}"), Counter()
        for fault in (
            itertools.cycle(chance.sample(["kill", "pause", "restart"], 3)) if plan is None else plan.get(kind, ())
        ):
            time.sleep(chance.uniform(2, 12 if plan is None else 4))
            if plan is None and len(begun) >= streams:
                break
            seconds = chance.uniform(7, 10) if fault == "pause" else chance.uniform(0, 3)
            fault = "kill" if (kind, fault) == ("database", "restart") else fault  # SIGTERM would wait for our pools
            rig.strike(
                kind, chance.randrange(len(rig.victims[kind])), fault, lambda seconds=seconds: time.sleep(seconds)
            )
            done[f"{kind} {fault}"] += 1
        return done

    def disturb(begun):
        with ThreadPoolExecutor(len(rig.victims)) as pool:
            return sum(pool.map(lambda kind: torment(kind, begun), rig.victims), Counter())

    done, struck = under_load(rig, seed, disturb, streams, concurrency)
    report = judge(rig, done)
    resumable = [stream for stream in done if stream.resumable]
    cut = [stream for stream in resumable if stream.verdict != "whole"]
    report.require(len(cut) * 1000 <= len(resumable), f"{len(cut)} resumable answers were not whole, such as {cut[:3]}")
    read_again(rig, seed, [stream for stream in resumable if stream.verdict == "whole"], report)
    fetched = rig.gateways[1].client(owner).get(f"/api/files/{stored['objectName']}")
    report.require(fetched.content == contents, "a stored file did not come back")
    report.figures |= {
        "resumable": len(resumable),
        "resumable and whole": len(resumable) - len(cut),
        "resumed": sum(stream.resumptions > 0 for stream in done),
        "finished by prefill": sum(len(call.body["messages"]) > 1 for call in rig.provider.seen),
        "refused at first and sent again": sum(stream.refusals > 0 for stream in done),
        "errors": dict(Counter(stream.error for stream in done if stream.end == "error")),
        "faults": dict(sorted(struck.items())),
    }
    return report


def outage(rig, seed, concurrency=60, times=6):
    """Every NATS node is killed at once, so that the queues and the journal are lost."""

    def disturb(_):
        chance = random.Random(seed)
        for _ in range(times):
            time.sleep(chance.uniform(4, 8))
            for node in rig.nats.nodes:
                node.kill()
            time.sleep(chance.uniform(0, 2))
            for node in rig.nats.nodes:
                node.start()
            rig.wait_healthy("nats")

    done, _ = under_load(rig, seed, disturb, 0, concurrency)
    report = judge(rig, done)
    failed = [stream for stream in done if stream.verdict != "whole"]
    report.require(not failed, f"{len(failed)} answers were not whole, such as {failed[:3]}")
    logs = "".join(gateway.process.output for gateway in rig.gateways)
    report.figures["journals written again"] = logs.count("job.journal_written_again")
    return report


def rolling_restart(rig, seed, concurrency=40, kinds=("gateway", "chat", "ledger", "nats")):
    """Clients neither retry nor resume."""

    def disturb(_):
        for kind in kinds:
            for index in range(len(rig.victims[kind])):
                time.sleep(2)
                rig.strike(kind, index, "restart", lambda: None)

    done, _ = under_load(rig, seed, disturb, 0, concurrency, retry=False, resumable_share=0.3)
    report = judge(rig, done)
    failed = [stream for stream in done if stream.verdict != "whole"]
    report.require(not failed, f"{len(failed)} requests failed, such as {failed[:3]}")
    report.require("ledger.jobs_lost" not in rig.ledger.output, "the ledger took a job for lost")
    return report


def budget(rig):
    key = rig.gateways[0].new_key(budget_eur=1.05)

    def ask(turn):
        body = {"model": "dear", "max_tokens": 10, "messages": [{"role": "user", "content": str(turn)}]}
        return rig.gateways[turn % 2].client(key["key"]).post("/v1/chat/completions", json=body).status_code

    with ThreadPoolExecutor(40) as pool:
        statuses = Counter(pool.map(ask, range(40)))
    wait_until(lambda: rig.gateways[0].key_state(key)["requests"] == statuses[200], 60)
    report = Report({"statuses": dict(statuses), "spent EUR": rig.gateways[0].key_state(key)["spent_eur"]})
    report.require(
        report.figures == {"statuses": {200: 10, 402: 30}, "spent EUR": 1}, "the budget did not hold exactly"
    )
    return report


def sabotage(rig, seed):
    """For a rig whose gateways skip the sequence checks. It holds when the checker finds wrong answers."""

    def disturb(_):
        for index in range(3):
            time.sleep(2)
            rig.victims["nats"][index].pause()  # so that it surely takes some frames with it
            time.sleep(0.3)
            rig.strike("nats", index, "kill", lambda: None)

    done, _ = under_load(rig, seed, disturb, 0, 30, resumable_share=0)
    report = Report(dict(Counter(stream.verdict for stream in done)))
    report.require(report.figures.get("wrong"), "the checker noticed nothing")
    return report
