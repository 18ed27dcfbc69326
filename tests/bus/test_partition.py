"""A NATS node that is cut off from its cluster."""

import asyncio

from natterjack_bus import Bus, majority
from natterjack_runtime.settings import Settings
from tests.bus.conftest import until
from tests.harness.servers import NatsServers


async def test_a_service_leaves_a_server_through_which_jetstream_does_not_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(majority, "CHECK_SECONDS", 0.05)
    with NatsServers(tmp_path / "good") as good, NatsServers(tmp_path / "bad", extra={"jetstream": False}) as bad:
        good.nodes[0].kill()
        async with Bus.open(Settings(nats_url=f"{good.url},{bad.url}"), "test") as bus:
            await until(lambda: bus.link.url == bad.url)
            good.nodes[0].start()
            await until(lambda: bus.link.connected and bus.link.url == good.url)
            connected_at = bus.link.reconnected_at
            await asyncio.sleep(1.5)
            assert (bus.link.url, bus.link.reconnected_at) == (good.url, connected_at)
