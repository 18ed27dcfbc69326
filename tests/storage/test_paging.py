"""`limit` and `after` walk the same list that a call without them gives whole."""

import pytest


def walk(client, path, limit):
    found = []
    while page := client.get(path, params={"limit": limit} | ({"after": found[-1]["id"]} if found else {})).json():
        assert len(page) <= limit
        found += page
    return found


def test_chats_come_in_pages_even_when_their_times_are_equal(store, me):
    chats = [me.chat() for _ in range(7)]
    tied = f"SET updated_at = (SELECT updated_at FROM chats WHERE id = {chats[3]})"
    store.sql(f"UPDATE chats {tied} WHERE id IN ({chats[1]}, {chats[2]}, {chats[4]}) RETURNING id")
    me.turn(chat=chats[0])
    whole = me.get("/api/chats")
    assert [chat["id"] for chat in whole] == [chats[0], *chats[:0:-1]]
    assert walk(me.http, "/api/chats", 2) == whole


def test_keys_come_in_pages_even_when_their_times_are_equal(store):
    made = [store.new_key()["id"] for _ in range(5)]
    tied = f"SET created_at = (SELECT created_at FROM api_keys WHERE id = '{made[0]}')"
    store.sql(f"UPDATE api_keys {tied} WHERE id IN {tuple(made)} RETURNING id")
    whole = [key["id"] for key in store.admin.get("/admin/keys").json()]
    assert sorted(whole[-5:]) == sorted(made)
    assert [key["id"] for key in walk(store.admin, "/admin/keys", 3)] == whole


@pytest.mark.parametrize("path", ["/api/chats", "/admin/keys"])
def test_a_wrong_page_names_its_field(store, other, path):
    for field, value in [("limit", 0), ("limit", 10_001), ("after", "no\0ne"), ("after", other.chat())]:
        reply = store.admin.get(path, params={field: value})
        assert (reply.status_code, f"'{field}'" in reply.text) == (400, True)
