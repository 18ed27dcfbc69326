"""Turns a whole config.yaml into settings, with a note for all that is left out or changed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Annotated, Any

from msgspec import Meta

from natterjack_cli.litellm.deployments import Deployment, Seconds, Variables, read_deployment, variables_in
from natterjack_cli.litellm.groups import fallback_groups, model_of
from natterjack_cli.litellm.reading import LeftOut, Table
from natterjack_contracts.settings import Fields

_REGION_VARIABLES = ("AWS_REGION_NAME", "AWS_REGION", "AWS_DEFAULT_REGION")
_CHAT_SETTINGS: dict[str, tuple[str, Any]] = {
    "num_retries": ("retries", Annotated[int, Meta(ge=0, le=10)]),
    "request_timeout": ("whole_answer_seconds", Seconds),
    "timeout": ("whole_answer_seconds", Seconds),
    "stream_timeout": ("first_token_seconds", Seconds),
    "allowed_fails": ("cooldown_failures", Annotated[int, Meta(ge=0, le=10**9)]),
    "cooldown_time": ("cooldown_seconds", Annotated[float, Meta(ge=0, le=1e7)]),
}


@dataclass
class Converted:
    settings: Fields = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    entries: int = 0
    carried: int = 0


def convert(
    config: dict[str, Any], environ: Mapping[str, str], eur_per_usd: Decimal, *, skip_unset: bool = False
) -> Converted:
    done = Converted()
    top = Table("", config, done.notes)
    of_file = top.take("environment_variables", dict) or {}
    region = next((name for name in _REGION_VARIABLES if of_file.get(name) or environ.get(name)), "AWS_REGION")
    variables = Variables(of_file, region)
    sections = [top.table(name) for name in ("litellm_settings", "router_settings", "general_settings")]
    deployments = _read_deployments(top, variables, environ if skip_unset else None, done)
    providers, groups = _name_providers(deployments)
    done.carried = sum(bool(deployment.route) for deployment in deployments)
    rules = _fallback_rules(sections)
    for name in rules.keys() - groups.keys() - {"*"}:
        top.note(f"fallbacks.{name}", "no model of this name was carried over")
    models = {
        name: model_of(own, _fallbacks(own[0], rules, groups, deployments), eur_per_usd) for name, own in groups.items()
    }
    _add_aliases(sections, models)
    done.settings = _server_settings(sections, variables) | {"providers": providers, "models": models}
    for table in (*sections, top):
        table.note_the_rest()
    for name in sorted(map(str, of_file.keys() - variables.replaced)):
        top.note(f"environment_variables.{name}", "if it is still needed, set it where Natterjack runs")
    done.notes = list(dict.fromkeys(done.notes))
    return done


def _read_deployments(
    top: Table, variables: Variables, only_with: Mapping[str, str] | None, done: Converted
) -> list[Deployment]:
    credentials = {
        str(entry.get("credential_name")): entry["credential_values"]
        for entry in top.take("credential_list", list[dict[str, Any]]) or ()
        if isinstance(entry.get("credential_values"), dict)
    }
    deployments = []
    for done.entries, given in enumerate(top.take("model_list", list) or (), 1):
        notes: list[str] = []
        entry = Table(f"model_list[{done.entries - 1}]", given, notes)
        try:
            if not (group := entry.take("model_name", str)):
                raise LeftOut("it has no `model_name`")
            entry.place += f" ({group})"
            deployment = read_deployment(group, entry, credentials, variables)
            if only_with is not None and (unset := variables_in(deployment.provider) - only_with.keys()):
                raise LeftOut(f"{min(unset)} is not set")
        except LeftOut as reason:
            done.notes.append(f"{entry.place}: LEFT OUT: {reason}.")
        else:
            done.notes += notes
            deployment.entry = Table(entry.place, None, done.notes)
            deployments.append(deployment)
    return deployments


def _name_providers(deployments: list[Deployment]) -> tuple[dict[str, Fields], dict[str, list[Deployment]]]:
    """Entries with the same address and credentials share a provider. It gives them, and the named models' groups."""
    providers: dict[str, Fields] = {}
    listing: set[str] = set()
    groups: dict[str, list[Deployment]] = {}
    # Wildcards go first, as their providers must have the names that clients use.
    for deployment in sorted(deployments, key=lambda deployment: "*" not in deployment.group):
        if "*" in deployment.group:
            if name := _wildcard_provider(deployment, providers):
                providers[name], deployment.route = deployment.provider, f"{name}/*"
                listing.add(name)
            continue
        own = groups.get(deployment.group, [])
        if "*" in deployment.model or (own and own[0].task != deployment.task):
            deployment.entry.note("", "LEFT OUT: it is a wildcard, or for another task than the rest of its group")
            continue
        same = (name for name, fields in providers.items() if fields == deployment.provider)
        name = next(same, None) or _free_name(deployment.vendor, providers)
        providers[name], deployment.route = deployment.provider, f"{name}/{deployment.model}"
        groups[deployment.group] = [*own, deployment]
    # LiteLLM serves only what its file names, so a provider's other models stay closed.
    return {name: fields | {"discover": name in listing} for name, fields in providers.items()}, groups


def _wildcard_provider(deployment: Deployment, providers: dict[str, Fields]) -> str | None:
    entry, pattern = deployment.entry, re.fullmatch(r"(?:([\w.-]+)/)?\*", deployment.group)
    if pattern is None or deployment.model != "*":
        entry.note("", "LEFT OUT: a wildcard must stand for all of a provider's models; name each model instead")
        return None
    if deployment.vendor in ("azure", "azure_ai", "bedrock", "vertex"):
        entry.note("", "LEFT OUT: this cloud does not list the models that you can call; name each model instead")
        return None
    name = pattern[1] or deployment.vendor
    if providers.get(name, deployment.provider) != deployment.provider:
        entry.note("", f"LEFT OUT: an earlier entry serves `{name}/*`, and a wildcard has only one route")
        return None
    if not pattern[1]:
        entry.note("", f"its models are served as `{name}/MODEL`; give a model an entry of its own for a bare name")
    if deployment.own or deployment.dollars or deployment.limits:
        entry.note("", "a wildcard's parameters, limits and prices are not applied")
    return name


def _free_name(vendor: str, providers: dict[str, Fields]) -> str:
    names = (vendor if number == 1 else f"{vendor}-{number}" for number in range(1, len(providers) + 2))
    return next(name for name in names if name not in providers)


def _fallback_rules(sections: list[Table]) -> dict[str, list[str]]:
    rules: dict[str, list[str]] = {}
    for section in sections:
        for key in ("fallbacks", "context_window_fallbacks"):
            for rule in section.take(key, list[dict[str, list[str]]]) or ():
                for name, targets in rule.items():
                    rules.setdefault(name, []).extend(targets)
                    if key != "fallbacks":
                        section.note(f"{key}.{name}", "these become ordinary fallbacks, used after any failure")
        if targets := section.take("default_fallbacks", list[str]):
            rules.setdefault("*", []).extend(targets)
    return rules


def _fallbacks(
    first: Deployment, rules: dict[str, list[str]], groups: dict[str, list[Deployment]], every: list[Deployment]
) -> list[Deployment]:
    found = []
    for name in fallback_groups(first.group, rules):
        prefix, _, model = name.partition("/")
        by_wildcard = [replace(d, route=name, model=model) for d in every if model and d.route == f"{prefix}/*"]
        targets = [target for target in groups.get(name, by_wildcard) if target.task == first.task]
        if not targets and name in rules.get(first.group, rules.get("*", ()) if first.task == "chat" else ()):
            first.entry.note("", f"its fallback '{name}' is no {first.task} model that was carried over")
        found += targets
    return found


def _add_aliases(sections: list[Table], models: dict[str, Fields]) -> None:
    for section in sections:
        for key in ("model_group_alias", "model_alias_map"):
            for alias, given in (section.take(key, dict[str, Any]) or {}).items():
                target = str(given.get("model") if isinstance(given, dict) else given)
                if alias in models or target not in models:
                    section.note(f"{key}.{alias}", "it is a model's own name, or its model was not carried over")
                else:
                    models[target].setdefault("aliases", []).append(alias)


def _server_settings(sections: list[Table], variables: Variables) -> Fields:
    settings: Fields = {}
    for section in sections:
        section.take_if("routing_strategy", "simple-shuffle")
        for key in ("telemetry", "set_verbose", "cache", "drop_params", "store_model_in_db"):
            section.take_if(key, False)
        if master_key := section.take("master_key", str):
            settings["admin_key"] = variables.rewrite(master_key)
        if section.take("json_logs", bool):
            settings["log_format"] = "json"
        for theirs, (ours, shape) in _CHAT_SETTINGS.items():
            if (value := section.take(theirs, shape)) is not None:
                # LiteLLM cools a deployment down at the failure after the allowed ones.
                settings.setdefault("chat", {})[ours] = value + (theirs == "allowed_fails")
    return settings
