"""A wildcard entry becomes a model with `match` for each task, as LiteLLM's serves them all."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from natterjack_cli.litellm.deployments import KINDS_FOR_TASK, Deployment, provider_for_task, task_by_name
from natterjack_cli.litellm.reading import LeftOut
from natterjack_cli.litellm.variables import Variables
from natterjack_cli.litellm.vendors import BARE_NAMES, VENDORS
from natterjack_contracts.catalog import WORKER_FOR_TASK
from natterjack_contracts.patterns import best_match, filled, is_plain, parts_of

Groups = dict[tuple[str, str], list[Deployment]]  # by name or pattern, and task

_AUDIO = ("transcription", "speech")
_MORE_TASKS = {
    **dict.fromkeys(("openai", "azure"), (*_AUDIO, "image")),
    **dict.fromkeys(("cohere", "infinity", "jina_ai", "together", "vllm"), ("rerank",)),
    "gemini": ("speech", "image"),
    "groq": _AUDIO,
}
_WITHOUT_EMBEDDINGS = ("cerebras", "deepseek", "groq", "moonshot", "xai")
# Without one of these, a provider that has no key variable is taken not to be set up.
_SIGNS_OF_USE = {"bedrock": "AWS_REGION_NAME", "vertex_ai": "VERTEXAI_PROJECT", "ollama": "OLLAMA_API_BASE"}
_BEDROCK_ROUTES = ("converse/", "invoke/")


def for_each_provider(entry: Any, variables: Variables) -> list[Any]:
    """`model: "*"` stands for every provider whose key LiteLLM finds in the environment."""
    match entry:
        case {"model_name": "*" | "*/*", "litellm_params": {"model": "*" | "*/*", **params}}:
            if params.get("custom_llm_provider"):
                return [entry]
        case _:
            return [entry]
    signs = {name: vendor.key_variable or vendor.address_variable for name, vendor in VENDORS.items()} | _SIGNS_OF_USE
    names = [name for name, variable in signs.items() if variable and variables.value_of(variable)]
    if params.get("api_base") or params.get("api_key"):
        names = ["openai"]
    if not names:
        raise LeftOut("it stands for each provider whose key is set, and here none is; run this where LiteLLM runs")
    return [entry | {"model_name": f"{n}/*", "litellm_params": params | {"model": f"{n}/*"}} for n in names]


def spread(deployment: Deployment) -> list[Deployment]:
    """The entry for each task and spelling that it serves."""
    pattern, model = deployment.group, deployment.model
    if "*" not in pattern:
        if "*" in model:
            raise LeftOut("its `model` has a `*`, and its `model_name` has none to fill it from")
        return [deployment]
    if not is_plain(pattern.replace("*", "x")) or model.count("*") > pattern.count("*"):
        raise LeftOut("its `model_name` is no pattern that can fill in its `model`")
    if 0 < model.count("*") < pattern.count("*"):  # LiteLLM then sends the name as it was asked for
        deployment.model = pattern.removeprefix(f"{deployment.prefix}/")
    if deployment.model != "*":
        return [deployment]
    spellings = [deployment]
    if deployment.vendor == "fireworks":  # a name with no account is one of Fireworks' own
        spellings = [
            replace(deployment, group=pattern.replace("*", "accounts/*"), model="accounts/*"),
            replace(deployment, model="accounts/fireworks/models/*"),
        ]
    return [each for spelling in spellings for each in (spelling, *_for_other_tasks(spelling))]


def _for_other_tasks(deployment: Deployment) -> Iterator[Deployment]:
    if deployment.has_mode or deployment.task != "chat":
        return
    if (
        deployment.provider.get("kind", "openai") in KINDS_FOR_TASK["embedding"]
        and deployment.vendor not in _WITHOUT_EMBEDDINGS
    ):
        limits = {name: value for name, value in deployment.own.items() if name != "defaults"}
        yield replace(deployment, task="embedding", own=limits, limits={}, priced_as=None)
    for task in _MORE_TASKS.get(deployment.vendor, ()):
        provider = provider_for_task(deployment.provider, deployment.vendor, task)
        dollars = deployment.dollars if WORKER_FOR_TASK[task] == "chat" else {}
        yield replace(deployment, task=task, provider=provider, own={}, limits={}, dollars=dollars, priced_as=None)


def patterns_of(first: Deployment, groups: Groups) -> list[str]:
    """Its own, and those of the other names that LiteLLM sends there: `gpt-5` goes to `openai/*`."""
    if first.group != f"{first.prefix}/*" or first.model != "*":
        return [first.group]
    wildcards = [pattern for pattern, task in groups if "*" in pattern and task == first.task]
    bare = (
        f"({name})"
        for name in BARE_NAMES.get(first.vendor, ())
        if (task_by_name(name) or "chat") == first.task and all(parts_of(name, other) is None for other in wildcards)
    )
    routes = (f"bedrock/{route}*" for route in _BEDROCK_ROUTES if first.vendor == "bedrock" and first.task == "chat")
    return [first.group, *routes, *bare]


def serving(name: str, task: str, groups: Groups) -> list[Deployment]:
    """The entries that answer to a name, with any `*` filled in."""
    if "*" in name or any(name == group for group, _ in groups):
        return groups.get((name, task), [])
    candidates = (
        (pattern, own)
        for (group, its_task), own in groups.items()
        if "*" in group and its_task == task == (task_by_name(name) or "chat")
        for pattern in patterns_of(own[0], groups)
    )
    own, parts = best_match(name, candidates) or ([], [])
    return [replace(d, group=name, model=filled(d.model, parts), route=filled(d.route, parts)) for d in own]


def other_spellings(name: str, task: str, groups: Groups) -> list[str]:
    """LiteLLM applies a fallback rule to a name with or without its provider's prefix."""
    routes = [deployment.route for deployment in serving(name, task, groups)]
    prefixes = {own[0].prefix for (group, _), own in groups.items() if group == f"{own[0].prefix}/*"}
    prefix, _, rest = name.partition("/")
    others = [rest] if prefix in prefixes else [f"{prefix}/{name}" for prefix in sorted(prefixes)]
    found = {other: [deployment.route for deployment in serving(other, task, groups)] for other in others}
    return [other for other, own in found.items() if own and (other, task) not in groups and routes in ([], own)]
