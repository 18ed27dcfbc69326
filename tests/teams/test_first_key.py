from natterjack_store.identity.keys import (
    KeyCreate,
    Rotation,
    create_key,
    ensure_key,
    list_keys,
    principal_for_key,
    rotate_key,
)
from natterjack_store.rekeying import first_api_key, move_to_key


def test_rekey_does_not_bring_back_a_rotated_first_key_without_its_limits(database):
    write = database.write_now
    key = write(create_key, KeyCreate(name="first key", rpm=1), first_api_key("old"))
    write(rotate_key, key.id, Rotation())
    for _ in range(2):
        write(move_to_key, "old", "new")
    assert not write(ensure_key, "first key", first_api_key("new"))
    assert write(principal_for_key, first_api_key("new")) is None
    assert [one.id for one in write(list_keys)] == [key.id]
