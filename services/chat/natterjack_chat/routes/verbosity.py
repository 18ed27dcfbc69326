"""An app's verbosity for a model that has no such parameter."""

from msgspec.structs import replace

from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.messages import TextPart, text_message
from natterjack_protocols.efforts import takes_verbosity

_INSTRUCTIONS = {"low": "Keep your answers brief.", "high": "Give thorough, detailed answers."}


def with_verbosity_in_words(request: ChatRequest, model: str) -> ChatRequest:
    """Only for a lenient request: the prompts of OpenAI's and Anthropic's clients stay as they wrote them."""
    instruction = _INSTRUCTIONS.get(request.verbosity or "")
    if not (instruction and request.lenient) or takes_verbosity(model):
        return request
    first, *rest = request.messages
    if first.role == "system" and first.parts and isinstance(prompt := first.parts[-1], TextPart):
        longer = replace(prompt, text=f"{prompt.text}\n\n{instruction}")
        return replace(request, messages=[replace(first, parts=[*first.parts[:-1], longer]), *rest])
    return replace(request, messages=[text_message("system", instruction), *request.messages])
