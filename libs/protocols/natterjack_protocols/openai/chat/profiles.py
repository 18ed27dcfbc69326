"""How servers that speak chat completions differ, by preset and by model."""

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal

from natterjack_protocols.history import IMAGES, PDF


@dataclass(frozen=True)
class Profile:
    accepts: tuple[str, ...] = IMAGES
    key_header: str = "Authorization"
    price_list: str | None = ""
    lists_models: bool = True
    max_tokens_field: str = "max_tokens"
    renamed: dict[str, str] = field(default_factory=dict)
    lacks: tuple[str, ...] = ()
    refuses_hints: bool = False
    takes_hints: tuple[str, ...] = ()  # in spite of `refuses_hints`
    takes_stream_options: bool = True
    takes_developer_role: bool = False
    takes_cache_control: bool = False
    takes_extra_content: bool = False  # where Gemini's compatible endpoint wants its signatures
    call_ids: re.Pattern[str] | None = None
    documents: Literal["file", "document_url"] = "file"
    thinking: Literal["reasoning_effort", "reasoning", "thinking", "chat_template_kwargs", "enabled"] = (
        "reasoning_effort"
    )
    replay: Literal["reasoning_content", "reasoning", "reasoning_details", "parts"] | None = "reasoning_content"
    replay_always: bool = False  # with each tool call, even when there was no reasoning
    prefill_message: dict[str, Any] = field(default_factory=dict)
    prefill_body: dict[str, Any] = field(default_factory=dict)
    repeats_prefill: bool = False
    refuses_other_replay: bool = False  # reasoning in a field besides `replay`
    needs_answer_after_tool: bool = False  # it refuses a user's message straight after a tool's result
    refused_user_after_tool: bool = False  # it has done so, so even a client's own body is changed
    takes_either_limit: bool = False  # max_tokens or max_completion_tokens
    follows_client: bool = False  # it speaks the Responses API too
    takes_named_tool: bool = True  # as its `tool_choice`
    takes_json_object: bool = True
    takes_parallel_switch: bool = True  # parallel_tool_calls
    needs_alternation: bool = False  # it refuses two messages of one role in a row
    most_unstreamed_tokens: int | None = None  # it takes a larger max_tokens only for a stream
    embeddings_path: str = "embeddings"


_NINE_CHARACTERS = re.compile(r"[a-zA-Z0-9]{9}")
_OPENAI = Profile(
    accepts=(*IMAGES, PDF),
    price_list="openai",
    max_tokens_field="max_completion_tokens",
    lacks=("top_k",),
    takes_developer_role=True,
    call_ids=re.compile(r".{1,40}"),
    replay=None,
    follows_client=True,
)
LLAMA_CPP = Profile(thinking="chat_template_kwargs", takes_named_tool=False)  # it would ignore the name
PROFILES: dict[str | None, Profile] = {
    None: Profile(takes_extra_content=True),
    "openai": _OPENAI,
    # Its list holds every model on offer, not the deployments that can be called.
    "azure": replace(_OPENAI, key_header="api-key", price_list="azure", lists_models=False),
    "deepseek": Profile(
        accepts=(),
        price_list="deepseek",
        lacks=("top_k",),
        thinking="thinking",
        replay_always=True,
        prefill_message={"prefix": True},
    ),
    "groq": Profile(
        price_list="groq",
        max_tokens_field="max_completion_tokens",
        lacks=("top_k",),
        refuses_hints=True,
        takes_hints=("service_tier",),
        replay="reasoning",
        refuses_other_replay=True,
    ),
    "mistral": Profile(
        accepts=(*IMAGES, PDF),
        price_list="mistral",
        renamed={"seed": "random_seed", "dimensions": "output_dimension"},
        refuses_hints=True,
        takes_hints=("metadata", "prompt_cache_key"),
        takes_stream_options=False,
        call_ids=_NINE_CHARACTERS,
        documents="document_url",
        replay="parts",
        needs_answer_after_tool=True,
        prefill_message={"prefix": True},
        repeats_prefill=True,
    ),
    "openrouter": Profile(
        accepts=(*IMAGES, PDF),
        price_list="openrouter",
        takes_cache_control=True,
        takes_either_limit=True,
        takes_developer_role=True,
        thinking="reasoning",
        replay="reasoning_details",
    ),
    "xai": Profile(price_list="x-ai", max_tokens_field="max_completion_tokens", replay=None, follows_client=True),
    "vllm": Profile(
        price_list=None,
        thinking="chat_template_kwargs",
        replay="reasoning",
        prefill_body={"continue_final_message": True, "add_generation_prompt": False},
    ),
    "cerebras": Profile(
        price_list="cerebras",
        max_tokens_field="max_completion_tokens",
        takes_either_limit=True,
        lacks=("top_k",),
        refuses_hints=True,
        takes_hints=("user", "service_tier", "prompt_cache_key"),
        replay="reasoning",
        refuses_other_replay=True,
    ),
    "together": Profile(price_list="together", thinking="enabled", replay="reasoning"),
    "fireworks": Profile(
        price_list="fireworks",
        refuses_hints=True,
        takes_hints=("user", "metadata", "prompt_cache_key"),
        refuses_other_replay=True,
        most_unstreamed_tokens=4096,
    ),
    "perplexity": Profile(
        price_list="perplexity",
        lists_models=False,
        replay=None,
        takes_named_tool=False,
        needs_alternation=True,
        embeddings_path="v1/embeddings",
    ),
    "cohere": Profile(
        price_list="cohere",
        lacks=("top_k",),
        refuses_hints=True,
        takes_developer_role=True,
        replay=None,
        takes_parallel_switch=False,
    ),
    # Its price depends on the company that it hands a request to, which only an address such as /together/v1 tells.
    "huggingface": Profile(),
    "moonshot": Profile(
        price_list="moonshotai",
        max_tokens_field="max_completion_tokens",
        takes_either_limit=True,
        thinking="thinking",
        replay_always=True,
        prefill_message={"partial": True},
    ),
    "zai": Profile(price_list="zai", lists_models=False, thinking="thinking"),
    "lmstudio": Profile(price_list=None, takes_named_tool=False, takes_json_object=False),
    "llamacpp": replace(LLAMA_CPP, price_list=None),
}
# What a model demands wherever it is served.
FAMILIES: dict[str, dict[str, Any]] = {
    r"^(gpt-([5-9]|\d\d(?!-turbo))|o\d)": {"max_tokens_field": "max_completion_tokens"},
    r"(mis|mix|codes|devs|magis|minis|pix)tral": {"call_ids": _NINE_CHARACTERS, "needs_answer_after_tool": True},
    r"deepseek": {"replay_always": True},
}


@lru_cache(maxsize=4096)
def profile_of(preset: str | None, model: str, max_tokens_field: str | None = None) -> Profile:
    profile = PROFILES[preset]
    for pattern, demands in FAMILIES.items():
        if re.search(pattern, model.lower()):
            profile = replace(profile, **demands)
    if profile.replay_always and profile.replay is None:  # DeepSeek's models on Azure
        profile = replace(profile, replay="reasoning_content")
    return (
        replace(profile, max_tokens_field=max_tokens_field, takes_either_limit=False) if max_tokens_field else profile
    )
