"""Chat and media on small budgets, with callers who leave, failures and fallbacks, against the provider's own till."""

import asyncio
import random
import time
from collections import Counter
from dataclasses import dataclass

import httpx

from tests.chaos import till
from tests.chaos.rig import WORDS
from tests.chaos.scenarios import Report
from tests.harness.processes import wait_until

CENT = 10_000_000
PLANS = ["answer"] * 5 + ["stall", "stall", "refuse", "break", "break both"]
REQUESTS_A_KEY = 25
KEY_BUDGET_EUR, USER_BUDGET_EUR = 0.3, 0.5  # each user has two keys


@dataclass
class Order:
    key: dict
    text: str
    plan: str
    path: str
    options: dict
    most: int  # that it can cost, by the till's prices and a token for each byte
    status: int | str = 0
    seconds: float = 0
    ended: float = 0


def order(chance, key):
    text, plan = "".join(chance.choices(WORDS, k=chance.randint(8, 40))).strip(), chance.choice(PLANS)
    kind = chance.choice(["chat"] * 4 + ["embedding", "image", "speech", "transcription"])
    if kind == "chat":
        body = {"model": kind, "messages": [{"role": "user", "content": text}], "stream": chance.random() < 0.5}
        body |= chance.choice([{}, {"max_tokens": 20}, {"max_tokens": 500}])
        body |= chance.choice([{}, {}, {"service_tier": "priority"}])
        most = (len(text) + 100) * till.READ + body.get("max_tokens", 1) * till.WRITE
        return Order(key, text, plan, "chat/completions", {"json": body}, most * (1 + ("service_tier" in body)))
    if kind == "embedding":
        body = {"model": kind, "input": text}
        return Order(key, text, plan, "embeddings", {"json": body}, (len(text) + 4) * till.EMBED)
    if kind == "image":
        count, quality = chance.randint(1, 3), chance.choice(list(till.PICTURE))
        body = {"prompt": text, "n": count, "quality": quality, "response_format": "b64_json"}
        return Order(key, text, plan, "images/generations", {"json": body}, count * till.PICTURE[quality])
    if kind == "speech":
        body = {"input": text, "response_format": "pcm"}
        return Order(key, text, plan, "audio/speech", {"json": body}, len(text) * till.CHARACTER)
    form = {"data": {"prompt": text}, "files": {"file": ("a.wav", till.silence(till.RECORDING_SECONDS))}}
    return Order(key, text, plan, "audio/transcriptions", form, till.RECORDING_SECONDS * till.SECOND)


async def place(client, shop, gateway, one):
    """A caller whose provider stalls leaves, once it has what the provider sent."""
    heard = bytearray()

    async def ask():
        headers = {"Authorization": f"Bearer {one.key['key']}"}
        async with client.stream("POST", f"{gateway.url}/v1/{one.path}", headers=headers, **one.options) as reply:
            async for data in reply.aiter_bytes():
                heard.extend(data)
        return reply.status_code

    asking, began = asyncio.create_task(ask()), time.time()
    is_stream = one.options.get("json", {}).get("stream")
    while not (await asyncio.wait([asking], timeout=0.05))[0]:
        if one.text in shop.till.stalled and (heard or not is_stream):
            asking.cancel()
    one.status, one.ended = "left" if asking.cancelled() else asking.result(), time.time()
    one.seconds = one.ended - began


async def place_all(shop, orders, concurrency):
    room = asyncio.Semaphore(concurrency)

    async def in_turn(client, number, one):
        async with room:
            await place(client, shop, shop.gateways[number % 2], one)

    async with httpx.AsyncClient(timeout=120, trust_env=False, verify=False) as client:
        await asyncio.gather(*(in_turn(client, number, one) for number, one in enumerate(orders)))


def mixed_spending(shop, seed, users=12, concurrency=40):
    chance, admin = random.Random(seed), shop.gateways[0]
    keys = []
    for _ in range(users):
        first = admin.new_key(budget_eur=KEY_BUDGET_EUR)
        keys += [first, admin.new_key(budget_eur=KEY_BUDGET_EUR, user_id=first["user_id"])]
        admin.admin.patch(f"/admin/users/{first['user_id']}", json={"budget_eur": USER_BUDGET_EUR}).raise_for_status()
    time.sleep(2)  # until both gateways know of the users' budgets
    orders = [order(chance, key) for key in keys for _ in range(REQUESTS_A_KEY)]
    chance.shuffle(orders)
    shop.till.plans |= {one.text: one.plan for one in orders}
    asyncio.run(place_all(shop, orders, concurrency))
    wait_until(lambda: not shop.sql("SELECT 1 FROM holds WHERE amount > 0 AND expires > %s", time.time()), 60)
    return judge(shop, keys, orders)


def judge(shop, keys, orders):
    bills = shop.sql("SELECT key_id, user_id, at, cost FROM usage_records")

    def unspent(key, moment=float("inf")):
        by_key = sum(cost for key_id, _, at, cost in bills if key_id == key["id"] and at <= moment)
        by_user = sum(cost for _, user_id, at, cost in bills if user_id == key["user_id"] and at <= moment)
        return min(round(KEY_BUDGET_EUR * 1e9) - by_key, round(USER_BUDGET_EUR * 1e9) - by_user)

    ids = {key["id"] for key in keys}
    sums = [row for row in shop.gateways[1].admin.get("/admin/usage?by=key_id").json() if row["key_id"] in ids]
    ours, theirs = sum(row["provider_cost_eur"] for row in sums), sum(shop.till.billed[one.text] for one in orders)
    statuses = Counter(one.status for one in orders)
    report = Report(
        {
            "statuses": dict(statuses),
            "slowest request, s": round(max(one.seconds for one in orders), 1),
            "the provider's till, EUR": theirs / 1e9,
            "our provider costs, EUR": round(ours, 9),
            "charged to callers, EUR": round(sum(row["cost_eur"] for row in sums), 9),
            "least left of a budget, EUR": min(map(unspent, keys)) / 1e9,
        }
    )
    report.require(abs(ours * 1e9 - theirs) < CENT / 2, "the till and our provider costs differ")
    report.require(min(map(unspent, keys)) >= 0, "a budget was passed")
    wronged = [one for one in orders if one.status == 402 and unspent(one.key, one.ended) >= one.most]
    report.require(not wronged, f"{len(wronged)} got 402 though the money was there: {[o.path for o in wronged[:3]]}")
    report.require(statuses.keys() - {429} == {200, 402, 502, "left"}, "the mix of endings is not the intended one")
    return report
