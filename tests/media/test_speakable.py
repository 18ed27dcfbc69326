import pytest
from hypothesis import given
from hypothesis import strategies as st

from natterjack_gateway.pipeline.speakable import speakable_text


@pytest.mark.parametrize(
    ("markdown", "spoken"),
    [
        ("Plain words", "Plain words"),
        ("# Toads\n\nThey are **very** _loud_, ~~not~~ `small`.", "Toads.\nThey are very loud, not small."),
        ("- one\n- [x] two\n\n3. three\n4. four", "one.\ntwo.\n3. three.\n4. four"),
        ("> See [the map](http://a.test/m) and ![a toad](t.png)[^1].", "See the map and a toad."),
        ("At <https://www.a.test/x?y=1>, or https://b.test/z.", "At a.test, or b.test."),
        ("| Pond | Toads |\n|---|--:|\n| North | -3 |", "Pond, Toads.\nNorth, -3"),
        ("Run:\n```python\nprint(1)\n```\n---\nDone", "Run:\nCode block.\nDone"),
        ("```\nA short poem\n```", "A short poem"),
        ("2 * 3 is 6, snake_case_name costs $5 or $10", "2 * 3 is 6, snake_case_name costs $5 or $10"),
        ("So $a*b*c$ and \\(x_1\\) hold", "So a*b*c and x_1 hold"),
        ("10<sup>6</sup> in a List<String><br>&amp; <b>more</b>", "10 6 in a List String & more"),
        ("<details><summary>Why</summary>\n**Rain**</details>", "Why Rain"),
        ("It was cut **sho", "It was cut sho"),
        ("***", ""),
    ],
)
def test_the_marks_go_and_the_words_stay(markdown, spoken):
    assert speakable_text(markdown) == spoken


INLINE = ["{}", "**{}**", "*{}*", "`{}`", "~~{}~~", "[{}](http://a.test)", "***{}***", "<b>{}</b>"]
BLOCKS = ["{}", "## {}", "- {}", "> {}", "> - {}", "{}\n===", "| {} |\n|---|"]


@given(st.lists(st.tuples(st.sampled_from(BLOCKS), st.sampled_from(INLINE), st.text("abcé7", min_size=1, max_size=6))))
def test_every_word_is_spoken_in_order_and_nothing_else(blocks):
    markdown = "\n\n".join(block.format(inline.format(word)) for block, inline, word in blocks)
    assert speakable_text(markdown).replace(".", "").split() == [word for _, _, word in blocks]


def test_quantagems_read_aloud_sends_the_voice_no_markdown(media, remote):
    media.new_client().post("/api/tts", json={"text": "## Toads\n\nThey are **loud**."})
    assert remote.seen[0].body["input"].split() == ["Toads.", "They", "are", "loud."]
