from litestar.params import FromPath
from msgspec import Struct

from natterjack_gateway.apis.elara.envelope import ACCOUNT, Success, row_id, success
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.files import FileForm, receive_file
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.files import signed_url
from natterjack_store.content.files import public_id
from natterjack_store.owned import owned
from natterjack_store.tables.chats import ProviderAccount


class AccountUpload(Struct):
    file_id: str
    filename: str
    size: int
    mime_type: str
    url: str
    signed_url: str


@route("POST", "/v1/chat/accounts/{account_id:str}/uploads", form=FileForm, reply=Success[AccountUpload])
async def upload_file(request: Call, account_id: FromPath[str]) -> Success[AccountUpload]:
    """Store a file for `ref_file_ids`. `url` needs your credentials; `signed_url` needs none, and expires."""
    await request.gateway.database.read(owned, ProviderAccount, request.principal.user_id, row_id(ACCOUNT, account_id))
    file = await receive_file(request)
    urls = f"{request.origin}/uploads/{public_id(file)}", signed_url(request.gateway, request.origin, file)
    upload = AccountUpload(public_id(file), file.name, file.size, file.media_type, *urls)
    return success("File uploaded successfully", upload)
