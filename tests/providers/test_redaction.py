import pytest

from natterjack_runtime.refusals import redact
from natterjack_runtime.settings.models import ProviderSettings


@pytest.mark.parametrize("key", ["x", "a", "1", "key", "none", "token", "sk-1"])
def test_a_short_key_leaves_ordinary_words_alone(key):
    message = "Invalid tool_choice 'none': max_tokens must be a number above 1 (task-12)."
    assert redact(message, [key]) == message


@pytest.mark.parametrize(
    ("key", "message", "shown"),
    [
        ("long-secret", "No route for /xlong-secret/v1", "No route for /x[redacted]/v1"),
        ("sk-12", "'sk-12' has no quota", "'[redacted]' has no quota"),
        ("frogs", "The key 'frogs' may not count frogs", "The key '[redacted]' may not count frogs"),
    ],
)
def test_a_key_is_hidden(key, message, shown):
    assert redact(message, [key, None]) == shown


def test_a_key_in_the_address_is_hidden():
    query = "api-version=2024-10-21&code=long%2Fsecret"
    secrets = ProviderSettings(base_url=f"http://127.0.0.1/v1?{query}").secrets
    assert (
        redact(f"No /v1?{query} (long/secret)", secrets) == "No /v1?api-version=2024-10-21&code=[redacted] ([redacted])"
    )
