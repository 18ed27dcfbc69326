"""The limits on JSON agree with Python's own parser, whatever the strings hold."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from natterjack_contracts import client_json
from natterjack_contracts.client_json import MAX_DEPTH, check_json
from natterjack_contracts.errors import Failure
from natterjack_contracts.messages import Message, ToolCallPart
from natterjack_protocols.anthropic.write_blocks import BlockWriter
from natterjack_protocols.history import with_results_paired

TEXT = st.text('"\\[]{},:ué\n', max_size=8)
VALUES = st.recursive(
    TEXT | st.integers(0, 99) | st.none(),
    lambda inner: st.lists(inner, max_size=5) | st.dictionaries(TEXT, inner, max_size=5),
    max_leaves=30,
)


def count(value):
    """An empty list or object counts as two."""
    if not isinstance(value, list | dict):
        return 1
    return 1 + (sum(map(count, value.values() if isinstance(value, dict) else value)) or 1)


@given(st.lists(VALUES, min_size=1, max_size=4), st.integers(1, 40))
def test_values_are_counted_exactly(value, window):
    raw = json.dumps(value).encode()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(client_json, "_WINDOW", window)
        assert check_json(raw, "It", count(value)) == (raw, value, 0)
        with pytest.raises(Failure, match=f"more than {count(value) - 1} JSON values"):
            check_json(raw, "It", count(value) - 1)


def test_token_ids_count_for_less_and_nothing_else_does():
    assert check_json(json.dumps([7] * 7000), "It", 1000, token_ids=True).value == [7] * 7000
    for value in ([7] * 8100, ["a"] * 1100, [[]] * 1100):
        with pytest.raises(Failure, match="1,000 JSON values"):
            check_json(json.dumps(value), "It", 1000, token_ids=True)


@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ('{"]]}}":', "}"), ('["]",', "]")])
@pytest.mark.parametrize("core", ["[]", "{}", '["[[["]'])
def test_the_depth_limit_is_exact(opening, closing, core):
    def nested(depth):
        return opening * (depth - 1) + core + closing * (depth - 1)

    assert check_json(nested(MAX_DEPTH), "It").value == json.loads(nested(MAX_DEPTH))
    for depth in (MAX_DEPTH + 1, 970, 100_000):
        with pytest.raises(Failure, match=f"{MAX_DEPTH} levels"):
            check_json(nested(depth), "It")


@given(st.lists(st.sampled_from([r"\ud83d", r"\uDE00", r"\uDBFF", r"\udc00", "\\\\", "ud83d", r"\"", r"\u00e9", "é"])))
def test_only_lone_surrogates_are_replaced(pieces):
    text = f'"{"".join(pieces)}"'
    expected = json.loads(text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    checked = check_json(text, "It")
    assert checked.value == json.loads(checked.raw) == expected
    assert checked.lone_surrogates == expected.count("\ufffd")
    assert len(checked.raw) == len(text.encode())


@pytest.mark.parametrize(
    ("raw", "reason"),
    [(b'"\\ud83d\0"', "not valid JSON"), (b'"%b"' % (rb"\ud83d" * 100_001), "100,000 lone")],
    ids=[0, 1],
)
def test_replacing_has_its_bounds(raw, reason):
    with pytest.raises(Failure, match=reason):
        check_json(raw, "It")


@pytest.mark.parametrize("translate", [BlockWriter(same_dialect=False).conversation, with_results_paired])
def test_a_conversations_tool_arguments_share_one_limit(translate):
    call = Message("assistant", [ToolCallPart("call_1", "plot", json.dumps({"points": [0] * 400_000}))])
    assert list(translate([call] * 2))
    with pytest.raises(Failure, match="1,000,000 JSON values together"):
        list(translate([call] * 3))
