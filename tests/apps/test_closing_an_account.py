import time
import uuid

import jwt

from natterjack_store.identity.closing import close_account
from natterjack_store.identity.teams import TeamCreate, create_team, set_member
from natterjack_store.identity.users import principal_for_outsider
from tests.apps.conftest import ISSUER_SECRET
from tests.harness.accounts import Account, log_in

DELETE = "/v1/user/delete-account"


def test_the_account_and_its_files_go_and_others_stay(apps):
    account, other = Account(apps), Account(apps)
    account.client.post("/api/files/upload", files={"file": ("a.txt", b"A file of one who left")}).raise_for_status()
    assert account.client.delete(DELETE).json()["success"]
    assert [user.client.get("/api/user").status_code for user in (account, other)] == [401, 200]
    assert (log_in(apps, account.email).status_code, apps.files_holding("A file of one who left")) == (401, [])


def test_a_key_cannot_delete_the_account_of_someone_who_signs_in(apps):
    account = Account(apps)
    assert apps.new_client(user_id=int(account.id)).delete(DELETE).status_code == 403
    assert apps.admin.delete(DELETE).status_code == 409
    assert apps.new_client().delete(DELETE).status_code == 200


def test_an_outside_user_gets_no_new_credit_by_it(apps):
    claims = {"iss": "supabase", "sub": str(uuid.uuid4()), "aud": "authenticated", "exp": time.time() + 600}
    client = apps.client(jwt.encode(claims, ISSUER_SECRET))
    client.post("/api/projects", json={"title": "Mine"}).raise_for_status()
    assert client.get("/v1/user/status").json()["credits_remaining"] == 2
    client.delete(DELETE).raise_for_status()
    assert (client.get("/api/projects").json(), client.get("/v1/user/status").json()["credits_remaining"]) == ([], 0)


def test_an_outside_user_does_not_leave_their_teams_limits_by_it(database):
    def visit():
        return database.write_now(principal_for_outsider, "issuer", "subject", None, None)

    team = database.write_now(create_team, TeamCreate(name="Support", models=["small"], rpm=5))
    database.write_now(set_member, team.id, str(visit().user_id), "admin")
    before = visit()
    database.write_now(close_account, before)
    after = visit()
    assert (after.models, after.allowances, after.manages) == ({"small"}, before.allowances, set())
    assert after.user_id != before.user_id
