"""anydoc, which turns office files into Markdown, with its errors as ours."""

import anydoc

from natterjack_contracts.errors import Code, Failure
from natterjack_conversion.document import damaged, locked, unsupported


def to_markdown(data: bytes, kind: anydoc.Format) -> str:
    try:
        return anydoc.to_markdown_bytes(data, kind)
    except anydoc.EncryptedError:
        raise locked() from None
    except anydoc.ResourceLimitError as error:
        raise Failure(
            Code.TOO_LARGE, f"The file is too large or complex for the parser's limit {error.limit}."
        ) from None
    except anydoc.UnsupportedError:
        raise unsupported(f"a variety of {kind.upper()} that the parser does not know") from None
    except anydoc.ConvertError:
        raise damaged() from None
