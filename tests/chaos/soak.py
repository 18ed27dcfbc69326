"""Memory, tasks, subscriptions and consumers after many requests of every kind."""

import asyncio
import re
import time

import aiohttp
import psutil
import uvloop

from benchmarks.gateway.contenders import natterjack_config, scripted_provider
from tests.chaos.rig import Rig
from tests.chaos.scenarios import Report
from tests.harness.processes import wait_until

ROUNDS = 5


async def send(rig, keys, count):
    """Of each 100: 88 whole answers, 8 streams, a resumable one, one with a budget, one abandoned, one refused."""
    turns = iter(range(count))

    async def client(session):
        for turn in turns:
            kind = turn % 100
            pause = 1000 if kind == 0 else 0
            message = {"role": "user", "content": f"@@ t{turn} 3 {pause}"}
            body = {"model": "bench" if kind != 99 else "absent", "stream": kind < 10, "messages": [message]}
            headers = {"Authorization": f"Bearer {keys[kind == 98]}", "X-Resumable": str(kind == 1)}
            url = f"{rig.gateways[turn // 100 % 2].url}/v1/chat/completions"
            async with session.post(url, json=body, headers=headers) as reply:
                assert reply.status == (404 if kind == 99 else 200), await reply.text()
                if kind == 0:
                    reply.close()
                elif kind != 99:
                    assert f"t{turn}.2 " in await reply.text()

    async with aiohttp.ClientSession() as session:
        await asyncio.gather(*(client(session) for _ in range(64)))


def leftovers(rig):
    connections = [c for node in range(3) for c in rig.nats.state(node, "connz")["connections"]]
    pages = [gateway.admin.get("/metrics").text for gateway in rig.gateways]
    return {
        "subscriptions": sum(connection["subscriptions"] for connection in connections),
        "consumers": rig.nats.state(0, "jsz")["consumers"],
        **{
            name: sum(float(re.search(rf"^natterjack_{name}{{.*}} (\S+)", page, re.MULTILINE)[1]) for page in pages)
            for name in ("tasks", "open_jobs", "worker_busy")
        },
        "holds": rig.sql("SELECT count(*) FROM holds")[0][0],
        "unbilled": rig.sql("SELECT count(*) FROM open_jobs")[0][0],
    }


def soak(folder, requests):
    folder.mkdir(parents=True, exist_ok=True)
    with scripted_provider(folder) as provider, Rig(folder, config=natterjack_config(provider)) as rig:
        keys = [rig.gateways[0].new_key(**limits)["key"] for limits in ({}, {"budget_eur": 1000})]
        ours = [psutil.Process(process.popen.pid) for process in rig.cluster.processes]
        megabytes, states = [], []
        for _ in range(ROUNDS):
            uvloop.run(send(rig, keys, requests // ROUNDS))
            time.sleep(3)
            megabytes.append(round(sum(process.memory_info().rss for process in ours) / 2**20))
            states.append(leftovers(rig))
        jobs = requests * 99 // 100
        wait_until(lambda: rig.sql("SELECT count(*) FROM usage_records")[0][0] >= jobs, 60)
        [(bills,)] = rig.sql("SELECT count(*) FROM usage_records")
    report = Report({"requests": requests, "bills": bills, "MB after each fifth": megabytes, **states[-1]})
    report.require(bills == jobs, f"{jobs} jobs have {bills} bills")
    report.require(megabytes[-1] <= max(megabytes[:2]) * 1.03, "memory grew")
    report.require(
        all(states[-1][name] <= states[0][name] + 2 * (name == "tasks") for name in states[0]), f"{states} grew"
    )
    report.require(
        not any(states[-1][name] for name in ("open_jobs", "worker_busy", "holds", "unbilled")), "jobs were left open"
    )
    return report
