"""What a server's replies and refusals show about how it wants a conversation, such as the field for reasoning."""

import re
from dataclasses import replace

from natterjack_contracts.errors import Failure
from natterjack_protocols.openai.chat.profiles import Profile

_WANTS_IT = re.compile(
    r"reasoning_content.{0,80}must be passed|missing.{0,5}reasoning_content|reasoning_content is miss", re.I
)
_REFUSES = re.compile(r"unsupported|not (supported|permitted|allowed)|unknown|unrecognized|extra", re.I)


def after_refusal(profile: Profile, failure: Failure) -> Profile:
    said = f"{failure.problem.param} {failure.problem.message}"
    if failure.problem.status != 400:
        return profile
    if re.search(r"role .user. after role .tool", said, re.I):
        return replace(profile, needs_answer_after_tool=True, refused_user_after_tool=True)
    if _WANTS_IT.search(said):
        return replace(profile, replay="reasoning_content", replay_always=True)
    if "messages" in said and _REFUSES.search(said):
        if "reasoning_content" in said:
            return replace(profile, replay="reasoning", replay_always=False, refuses_other_replay=True)
        if re.search(r"\breasoning\b", said):
            return replace(profile, replay=None, replay_always=False, refuses_other_replay=True)
    return profile


def after_reply(profile: Profile, written_in: str | None) -> Profile:
    """A preset's own choice stands, and so does what a refusal has shown."""
    if profile.refuses_other_replay:
        return profile
    if written_in == "reasoning" and profile.replay == "reasoning_content":
        return replace(profile, replay="reasoning", replay_always=False)
    if written_in == "reasoning_content" and profile.replay is None:
        return replace(profile, replay="reasoning_content")
    return profile
