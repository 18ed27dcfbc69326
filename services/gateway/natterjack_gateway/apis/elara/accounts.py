from collections.abc import Collection
from typing import Annotated, Any, Literal

from litestar.params import FromPath
from litestar.types import ASGIApp
from msgspec import Meta, Struct

from natterjack_contracts.errors import Failure, invalid
from natterjack_gateway.apis.elara.credentials import GivenCredential, Secret, masked, read_credential
from natterjack_gateway.apis.elara.envelope import ACCOUNT, PageNumber, PageSize, Success, paging, row_id, success
from natterjack_gateway.apis.elara.providers import models_by_provider, provider_named
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.decoding import parse_any_json
from natterjack_gateway.edge.replies import json_reply, timestamp
from natterjack_gateway.edge.routes import route
from natterjack_protocols.fields import convert
from natterjack_store.spending import accounts
from natterjack_store.tables.chats import ProviderAccount


class NewProviderAccount(Struct):
    email: Annotated[str, Meta(max_length=320, pattern=r"\S")]
    provider_id: Annotated[str, Meta(max_length=200)]
    credential: GivenCredential | Secret


class AccountsToImport(Struct):
    # Each is a NewProviderAccount, checked by itself so that a bad one does not stop the others.
    accounts: Annotated[list[Any], Meta(max_length=accounts.MAX_ACCOUNTS)]


class AccountFilter(Struct):
    page: PageNumber = 1
    limit: PageSize = 10
    provider_id: str = ""
    email: str = ""
    sort_by: Literal["created_at", "id", "email", "provider_id"] = "created_at"
    order: Literal["asc", "desc", "ASC", "DESC"] = "asc"


class ListedAccount(Struct):
    id: str
    email: str
    provider_id: str
    credential: dict[str, str]
    created_at: str


class AccountsImported(Struct):
    imported: int
    failed: int
    skipped: int
    duplicates: list[dict[str, str]]
    errors: list[str]


@route("GET", "/v1/accounts", query=AccountFilter, reply=Success[list[ListedAccount]])
async def list_accounts(request: Call) -> Success[Any]:
    """List your accounts, with their credentials masked. With an X-Elara-App header, `data` has the app's shape."""
    wanted = request.read_query(AccountFilter)
    found = [
        account
        for account in await request.gateway.database.read(accounts.list_accounts, request.principal.user_id)
        if wanted.provider_id.casefold() in ("", account.provider.casefold())
        and wanted.email.casefold() in account.email.casefold()
    ]
    if wanted.sort_by in ("email", "provider_id"):
        found.sort(key=lambda account: (account.email if wanted.sort_by == "email" else account.provider).casefold())
    if wanted.order.lower() == "desc":
        found.reverse()
    page = [_describe(request, account) for account in found[(wanted.page - 1) * wanted.limit :][: wanted.limit]]
    pages = paging(wanted.page, wanted.limit, len(found))
    data = {"accounts": page, "pagination": pages} if request.header(b"x-elara-app") else page
    return success("Accounts retrieved successfully", data, **pages)


@route("POST", "/v1/accounts", body=NewProviderAccount, reply=Success[ListedAccount])
async def add_account(request: Call) -> ASGIApp:
    """Add an account. The status is 201, or 200 with `success` false when you have it already."""
    new = _new_account(request, await request.read_object(), "", models_by_provider(request))
    [kept] = await request.gateway.database.write(accounts.add_accounts, request.principal.user_id, [new])
    reply = success("Account created successfully", _describe(request, kept))
    if kept is not new:
        reply.success, reply.message = False, "Account already exists"
    return json_reply(reply, 201 if reply.success else 200)


@route(
    "POST", "/v1/accounts/import", body=(AccountsToImport, list[NewProviderAccount]), reply=Success[AccountsImported]
)
async def import_accounts(request: Call) -> Success[AccountsImported]:
    """Add many accounts. One that you have is skipped, and a bad one is named in `errors`."""
    body = parse_any_json(await request.read())
    entries = convert({"accounts": body} if isinstance(body, list) else body, AccountsToImport).accounts
    providers = models_by_provider(request)
    new, errors = [], []
    for index, entry in enumerate(entries):
        try:
            new.append(_new_account(request, entry, f"accounts[{index}]", providers))
        except Failure as failure:
            errors.append(failure.problem.message)
    kept = await request.gateway.database.write(accounts.add_accounts, request.principal.user_id, new)
    duplicates = [{"email": a.email, "provider_id": a.provider} for a, k in zip(new, kept, strict=True) if a is not k]
    outcome = AccountsImported(len(new) - len(duplicates), len(errors), len(duplicates), duplicates, errors)
    return success("Some accounts were not imported" if errors else "Accounts imported successfully", outcome)


@route("DELETE", "/v1/accounts/{account_id:str}", reply=Success[None])
async def delete_account(request: Call, account_id: FromPath[str]) -> Success[None]:
    """Delete an account and its credential. Its conversations stay among your chats."""
    user_id = request.principal.user_id
    await request.gateway.database.write(accounts.delete_account, user_id, row_id(ACCOUNT, account_id))
    return success("Account deleted successfully", None)


def _new_account(call: Call, entry: object, at: str, providers: Collection[str]) -> ProviderAccount:
    given = convert(entry, NewProviderAccount, at=at)
    prefix = at and f"{at}."
    if (provider := provider_named(given.provider_id, providers)) is None:
        raise invalid(f"{prefix}provider_id", f"this server's providers are: {', '.join(providers) or 'none'}.")
    sealed = accounts.seal(call.gateway.secret_key, read_credential(given.credential, f"{prefix}credential"))
    return ProviderAccount(
        user_id=call.principal.user_id, provider=provider, email=given.email.strip(), sealed_credential=sealed
    )


def _describe(call: Call, account: ProviderAccount) -> ListedAccount:
    credential, created_at = masked(call.gateway.secret_key, account), timestamp(account.created_at)
    return ListedAccount(f"{ACCOUNT}{account.id}", account.email, account.provider, credential, created_at)
