from msgspec import Struct

from natterjack_contracts.conversion import ConversionRequest
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.forms import Upload
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.conversion import convert_named_file


class ConvertFileForm(Struct):
    file: Upload


class ConvertedFile(Struct):
    markdown: str
    warnings: list[str]


@route("POST", "/v1/ai/convert-file", form=ConvertFileForm, reply=ConvertedFile)
async def convert_to_markdown(request: Call) -> ConvertedFile:
    """Convert a document, an image or a recording to Markdown."""
    form = await request.read_form(ConvertFileForm, request.gateway.settings.conversion.file_megabytes << 20)
    with request.while_connected():
        conversion = await convert_named_file(request.pipeline, form.file.name, ConversionRequest(form.file.data))
    # chuk's client reads nothing but `markdown`, so the warnings are there too.
    return ConvertedFile(conversion.with_warnings(), conversion.warnings)
