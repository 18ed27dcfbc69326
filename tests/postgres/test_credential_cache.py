"""A change of one user's access costs the others no query."""

from natterjack_gateway.edge.auth.credentials import Credentials
from natterjack_runtime.settings import Settings
from natterjack_store.identity import keys
from natterjack_store.identity.access import access_changed
from natterjack_store.identity.logins import end_logins, start_login
from natterjack_store.identity.users import find_user


async def test_a_logout_elsewhere_drops_only_that_users_credentials(database, monkeypatch):
    credentials = Credentials(database, Settings(admin_key="admin", secret_key="secret"))
    leaver, other = [database.write_now(keys.create_key, keys.KeyCreate(name="test")) for _ in range(2)]
    login = database.write_now(lambda session: start_login(session, find_user(session, leaver.user_id), 60)).login
    read, asked = database.read, []

    async def counted_read(query, *arguments):
        asked.extend(arguments)
        return await read(query, *arguments)

    async def looked_up_again():
        await credentials.drop_if_changed()
        asked.clear()
        assert [(await credentials.identify(key.key)).user_id for key in (leaver, other)] == [
            leaver.user_id,
            other.user_id,
        ]
        return asked

    monkeypatch.setattr(database, "read", counted_read)
    assert await looked_up_again() == [leaver.key, other.key]
    assert await looked_up_again() == []
    database.write_now(end_logins, [login.id])
    assert await looked_up_again() == [leaver.key]
    assert await looked_up_again() == []
    database.write_now(access_changed)  # as a replica of the first release does
    assert await looked_up_again() == [leaver.key, other.key]
