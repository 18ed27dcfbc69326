"""Turns a whole config.yaml into settings, with a note for all that is left out or changed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Annotated, Any

from msgspec import Meta

from natterjack_cli.litellm.deployments import Deployment, Seconds, read_deployment, task_by_name
from natterjack_cli.litellm.groups import fallback_groups, model_of
from natterjack_cli.litellm.reading import LeftOut, Table
from natterjack_cli.litellm.variables import Variables, variables_in
from natterjack_cli.litellm.wildcards import Groups, for_each_provider, other_spellings, patterns_of, serving, spread
from natterjack_contracts.settings import Fields

Aliases = dict[str, tuple[str, Table, str]]  # the model of each, and where it is written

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
    variables = Variables(of_file, environ)
    sections = [top.table(name) for name in ("litellm_settings", "router_settings", "general_settings")]
    deployments = _read_deployments(top, variables, environ if skip_unset else None, done)
    providers, groups = _name_providers(deployments)
    rules, aliases = _fallback_rules(sections), _aliases(sections)
    _name_what_wildcards_serve(rules, aliases, groups)
    for name in sorted(rules.keys() - {name for name, _ in groups} - {"*"}):
        top.note(f"fallbacks.{name}", "no model of this name was carried over")
    models = {}
    for (name, task), own in sorted(groups.items(), key=lambda group: "*" in group[0][0]):
        model = model_of(own, _fallbacks(own[0], rules, groups), eur_per_usd)
        if "*" in name:
            name, model = name if task == "chat" else f"{name} {task}", {"match": patterns_of(own[0], groups)} | model
        models[name] = model
    for alias, (target, section, key) in aliases.items():
        if alias in models or target not in models or "*" in target:
            section.note(f"{key}.{alias}", "it is a model's own name, or its model was not carried over")
        else:
            models[target].setdefault("aliases", []).append(alias)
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
    deployments: list[Deployment] = []
    tasks: dict[str, str] = {}
    for done.entries, given in enumerate(top.take("model_list", list) or (), 1):
        notes: list[str] = []
        place = f"model_list[{done.entries - 1}]"
        if isinstance(given, dict) and given.get("model_name"):
            place += f" ({given['model_name']})"
        try:
            found = []
            for each in for_each_provider(given, variables):
                found += spread(read_deployment(Table(place, each, notes), credentials, variables))
            first = found[0]
            if only_with is not None and (unset := variables_in(first.provider) - only_with.keys()):
                raise LeftOut(f"{min(unset)} is not set")
            if "*" not in first.group and tasks.setdefault(first.group, first.task) != first.task:
                raise LeftOut("it is for another task than the rest of its group")
        except LeftOut as reason:
            done.notes.append(f"{place}: LEFT OUT: {reason}.")
        else:
            done.notes += notes
            done.carried += 1
            deployments += [replace(deployment, entry=Table(place, None, done.notes)) for deployment in found]
    return deployments


def _name_providers(deployments: list[Deployment]) -> tuple[dict[str, Fields], Groups]:
    """Entries with the same address and credentials share a provider."""
    providers: dict[str, Fields] = {}
    listing: set[str] = set()
    groups: Groups = {}
    for deployment in deployments:
        same = (name for name, fields in providers.items() if fields == deployment.provider)
        name = next(same, None) or _free_name(deployment.vendor, providers)
        providers[name], deployment.route = deployment.provider, f"{name}/{deployment.model}"
        groups.setdefault((deployment.group, deployment.task), []).append(deployment)
        if deployment.model == "*" and deployment.task == "chat" and not (deployment.has_mode or deployment.order):
            listing.add(name)
    # LiteLLM serves only what its file names, so a provider's other models stay closed.
    return {name: fields | {"discover": name in listing} for name, fields in providers.items()}, groups


def _name_what_wildcards_serve(rules: dict[str, list[str]], aliases: Aliases, groups: Groups) -> None:
    """A name needs a model of its own to have fallbacks or aliases."""
    named = {name for name, _ in groups}
    for name in [name for name in rules if "*" not in name and name not in named]:
        for other in other_spellings(name, task_by_name(name) or "chat", groups):
            rules.setdefault(other, rules[name])
    for name in (*rules, *(target for target, _, _ in aliases.values())):
        task = task_by_name(name) or "chat"
        if name not in named and (own := serving(name, task, groups)):
            groups[name, task] = own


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


def _fallbacks(first: Deployment, rules: dict[str, list[str]], groups: Groups) -> list[Deployment]:
    found = []
    for name in fallback_groups(first.group, rules):
        stars = (0, first.group.count("*"))  # a fallback's `*` is filled in from the name that was asked for
        targets = [target for target in serving(name, first.task, groups) if target.model.count("*") in stars]
        is_its_own = name in rules.get(first.group, rules.get("*", ()) if first.task == "chat" else ())
        if not targets and is_its_own and (first.task == "chat" or "*" not in first.group):
            first.entry.note("", f"its fallback '{name}' is no {first.task} model that was carried over")
        found += targets
    return found


def _aliases(sections: list[Table]) -> Aliases:
    return {
        alias: (str(given.get("model") if isinstance(given, dict) else given), section, key)
        for section in sections
        for key in ("model_group_alias", "model_alias_map")
        for alias, given in (section.take(key, dict[str, Any]) or {}).items()
    }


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
