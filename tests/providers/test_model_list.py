import msgspec

from natterjack_chat.providers.base import Listed
from natterjack_chat.providers.openai.model_list import AnyModelList, models_in


def test_a_bare_array_with_types_and_odd_entries():
    listed = b"""[
        {"id": "old", "type": "chat", "created": 1, "context_length": 8192.0},
        {"id": "m2-bert", "type": "embedding", "created": "2", "context_length": "n/a"},
        {"id": "flux", "type": "image", "created": "May"},
        {"name": "no id"}
    ]"""
    assert models_in(msgspec.json.decode(listed, type=AnyModelList)) == [
        Listed("m2-bert", "embedding"),
        Listed("old", "chat", 8192),
        Listed("flux", None),
    ]
