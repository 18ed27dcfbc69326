import time
from types import SimpleNamespace

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from natterjack_contracts.errors import Failure
from natterjack_gateway.edge.auth.oidc import Provider
from natterjack_runtime.settings.auth import OidcSettings
from natterjack_store.identity.single_sign_on import Attempt
from tests.harness.accounts import PASSWORD, Account, log_in, new_email, post_as_stranger
from tests.harness.processes import wait_until
from tests.harness.provider import ScriptedServer, json_reply
from tests.teams.support import new_team


@pytest.fixture
def sign_in(company):
    def sign_in(subject=None, gateway=company.stack, **claims):
        client, subject = gateway.client(None), company.identity.person(subject, **claims)
        reply = client.get(company.identity.answer(client, subject))
        user = client.get("/console/context").json()["user"]
        return SimpleNamespace(client=client, subject=subject, status=reply.status_code, user=user)

    return sign_in


def test_groups_set_the_teams_and_the_role_at_each_sign_in(stack, sign_in):
    red, by_hand = new_team(stack, groups=["red"], admin_groups=["red-leads"]), new_team(stack, groups=["blue"])
    first = sign_in(groups=["red-leads", "operators"])
    assert (first.user["is_admin"], first.user["manages"]) == (True, [red])
    key = first.client.post("/console/keys", json={"name": "mine"}).json()
    stack.admin.put(f"/admin/teams/{by_hand}/members/{first.user['id']}").raise_for_status()

    again = sign_in(first.subject, groups="red")
    assert (again.user["id"], again.user["is_admin"], again.user["manages"]) == (first.user["id"], False, [])
    assert first.client.get("/admin/keys").status_code == 403
    assert [team["id"] for team in again.client.get("/console/teams").json()] == [red, by_hand]
    assert [team["id"] for team in sign_in(first.subject).client.get("/console/teams").json()] == [by_hand]
    assert stack.key_state(key)["revoked"]

    stack.admin.patch(f"/admin/users/{first.user['id']}", json={"disabled": True})
    assert sign_in(first.subject).status == 403


def test_only_a_verified_email_links_an_account_and_only_where_that_is_turned_on(company, stack, sign_in):
    owner, linking = Account(stack), company.gateways[1]
    claims = {"email": owner.email, "groups": ["staff"]}
    others = [
        sign_in(gateway=linking, **claims | flag) for flag in ({}, *({"email_verified": v} for v in (False, "false")))
    ]
    assert [other.user["email"] for other in others] == [None] * 3
    assert int(owner.id) not in [other.user["id"] for other in (*others, sign_in(**claims, email_verified=True))]
    assert log_in(stack, owner.email).status_code == 200

    assert sign_in(gateway=linking, **claims, email_verified=True).user["id"] == int(owner.id)
    assert log_in(stack, owner.email).status_code == 401
    wait_until(lambda: owner.client.get("/api/user").status_code == 401)
    assert sign_in(gateway=linking, **claims, email_verified=True).user["id"] != int(owner.id)


def test_passwords_can_be_turned_off_and_groups_can_be_demanded(company, stack, sign_in):
    strict = company.gateways[1]
    assert log_in(strict, Account(stack).email).status_code == 403
    assert post_as_stranger(strict, "/api/auth/signup", {"email": new_email(), "password": PASSWORD}).status_code == 403
    staff = sign_in(gateway=strict, groups=["staff"])
    left = sign_in(staff.subject, gateway=strict, groups=["alumni"])
    assert (staff.status, left.status, left.user) == (303, 403, None)
    wait_until(lambda: staff.client.get("/api/user").status_code == 401)


def test_an_answer_works_once_and_only_in_the_browser_that_asked(company, stack):
    asker, other, subject = stack.client(None), stack.client(None), company.identity.person()
    answer = company.identity.answer(asker, subject)
    assert other.get(answer).status_code == 400
    own_state = company.identity.answer(other, subject).rpartition("state=")[2]
    assert other.get(f"{answer.rpartition('state=')[0]}state={own_state}").status_code == 502  # PKCE
    assert [asker.get(answer).status_code for _ in range(2)] == [303, 400]
    assert other.get("/api/user").status_code == 401


@pytest.mark.parametrize(
    "change",
    [{}, {"nonce": "other"}, {"aud": "other"}, {"iss": "http://other"}, {"exp": 1}, {"azp": "other"}, "key", "none"],
)
async def test_an_id_token_must_be_the_providers_and_for_this_attempt(change):
    key, wrong = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    with ScriptedServer() as server:
        published = {"keys": [jwt.algorithms.ECAlgorithm.to_jwk(key.public_key(), as_dict=True)]}
        addresses = dict.fromkeys(("issuer", "authorization_endpoint", "token_endpoint", "jwks_uri"), server.url)
        server.on_get = json_reply(addresses | published)
        claims = {"iss": server.url, "sub": "1", "aud": "us", "nonce": "n", "iat": 1, "exp": time.time() + 60}
        signer = {"key": (wrong, "ES256"), "none": (None, "none")}.get(str(change), (key, "ES256"))
        token = jwt.encode(claims | {"realm": {"roles": ["a"]}} | (change if isinstance(change, dict) else {}), *signer)
        server.script = json_reply({"id_token": token, "access_token": "a"})
        provider = Provider(OidcSettings(issuer=server.url, client_id="us", groups_claim="realm.roles"))
        identify = provider.identify(Attempt("s", "n", "v", "http://us"), "code")
        if change:
            with pytest.raises(Failure, match="ID token"):
                await identify
        else:
            assert (await identify).groups == {"a"}
