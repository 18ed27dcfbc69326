"""What a deleted user had stored in NATS's memory goes with them."""

import pytest

from natterjack_bus import Bus
from natterjack_contracts import subjects
from natterjack_runtime.settings import Settings
from tests.clients.support import openai_client


@pytest.mark.parametrize("by_admin", [True, False])
async def test_their_stored_responses_go(cluster, gateways, acme, by_admin):
    gateway = gateways[0]
    key = gateway.new_key()
    openai_client(gateway, key["key"]).responses.create(model="fast", input="Hello")
    theirs = {"subjects_filter": subjects.shelf(f"{key['user_id']}.>")}

    async with Bus.open(Settings(nats_url=cluster.env["NATTERJACK_NATS_URL"]), "test") as bus:

        async def kept():
            return (await bus.jetstream.call(f"STREAM.INFO.{subjects.SHELF_STREAM}", theirs))["state"].get("subjects")

        await bus.link.wait_connected()
        assert await kept()
        if by_admin:
            gateway.admin.delete(f"/admin/users/{key['user_id']}").raise_for_status()
        else:
            gateway.client(key["key"]).delete("/v1/user/delete-account").raise_for_status()
        assert not await kept()
