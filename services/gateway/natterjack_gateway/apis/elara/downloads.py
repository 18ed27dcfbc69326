from litestar.params import FromPath
from litestar.types import ASGIApp
from msgspec import Struct

from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.files import ANY_FILE, file_reply
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.files import check_signature
from natterjack_store.content import files


class LinkSignature(Struct):
    owner: int = 0
    expires: int = 0
    signature: str = ""


@route("GET HEAD", "/uploads/{file_id:str}", produces=ANY_FILE)
async def get_upload(request: Call, file_id: FromPath[str]) -> ASGIApp:
    """Download one of your files."""
    file = await request.gateway.database.read(files.get_file, request.principal.user_id, file_id)
    return await file_reply(request, file)


@route("GET HEAD", "/uploads/signed/{file_id:str}", access="public", query=LinkSignature, produces=ANY_FILE)
async def get_signed_upload(request: Call, file_id: FromPath[str]) -> ASGIApp:
    """Download a file by a signed link, until the link expires."""
    link = request.read_query(LinkSignature)
    check_signature(request.gateway, link.owner, file_id, link.expires, link.signature)
    return await file_reply(request, await request.gateway.database.read(files.get_file, link.owner, file_id))
