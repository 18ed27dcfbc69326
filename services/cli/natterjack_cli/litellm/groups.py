"""A model group and its fallbacks become one model with several routes."""

import math
from collections.abc import Iterator
from decimal import Decimal

from natterjack_cli.litellm.deployments import Deployment
from natterjack_contracts.settings import Fields

MAX_WEIGHT = 1_000_000


def model_of(own: list[Deployment], fallbacks: list[Deployment], eur_per_usd: Decimal) -> Fields:
    own = sorted(own, key=lambda deployment: math.inf if deployment.order is None else deployment.order)
    by_route: dict[str, Deployment] = {}
    for deployment in (*own, *fallbacks):
        first = by_route.setdefault(deployment.route, deployment)
        if first.own != deployment.own:
            reason = (
                f"in '{own[0].group}' an earlier entry has the same provider and model, and its parameters are used"
            )
            deployment.entry.note("", reason)
    routes = list(by_route.values())
    model: Fields = {} if own[0].task == "chat" else {"task": own[0].task}
    model["routes"] = list(by_route)
    if len(weights := _weights([deployment for deployment in own if deployment.order == own[0].order])) > 1:
        model["weights"] = weights
    for name in ("context_tokens", "max_output_tokens"):
        # A model's limit would hide that a fallback is larger.
        if all(name in route.limits for route in routes) and len({route.limits[name] for route in routes}) == 1:
            model[name] = routes[0].limits[name]
        elif any(name in deployment.limits for deployment in own):
            own[0].entry.note("model_info", f"its routes differ in `{name}`, so each provider's own figure is used")
    model |= _prices(own, routes, eur_per_usd)
    if priced_as := {route.route: route.priced_as for route in routes if route.priced_as}:
        model["priced_as"] = priced_as if len(routes) > 1 else routes[0].priced_as
    if all(route.own == routes[0].own for route in routes):
        return model | routes[0].own
    return model | {"per_route": {route.route: route.own for route in routes if route.own}}


def fallback_groups(group: str, rules: dict[str, list[str]]) -> list[str]:
    """As in LiteLLM, a fallback's own fallbacks follow it."""
    seen = {group: None}

    def follow(name: str) -> Iterator[str]:
        for target in rules.get(name, rules.get("*", [])):
            if target not in seen:
                seen[target] = None
                yield target
                yield from follow(target)

    return list(follow(group))


def _weights(deployments: list[Deployment]) -> list[int]:
    """LiteLLM shares requests by weight, else by rpm, else by tpm, else evenly."""
    basis = next((name for name in ("weight", "rpm", "tpm") if any(d.shares.get(name) for d in deployments)), None)
    shares: dict[str, float] = {}
    for deployment in deployments:
        shares[deployment.route] = shares.get(deployment.route, 0) + (deployment.shares.get(basis, 0) if basis else 1)
    largest = max(shares.values())
    is_usable = largest <= MAX_WEIGHT and all(share == int(share) for share in shares.values())
    weights = [int(share) if is_usable else math.ceil(share / largest * 1000) for share in shares.values()]
    return [weight // math.gcd(*weights) for weight in weights]


def _prices(own: list[Deployment], routes: list[Deployment], eur_per_usd: Decimal) -> Fields:
    """A model has one price for all its routes."""
    given = [deployment.dollars for deployment in own if deployment.dollars]
    if not given:
        if any(route.dollars for route in routes):
            own[0].entry.note("", "its fallbacks are charged at list prices, not at the prices of their own entries")
        return {}
    if any(route.dollars != given[0] for route in routes):
        given = [route.dollars for route in routes]
        own[0].entry.note("", "its routes' prices differ, and all are charged at the highest that is given. Check it")
    names = dict.fromkeys(name for prices in given for name in prices)
    return {name: float(round(max(prices.get(name, Decimal()) for prices in given) * eur_per_usd, 9)) for name in names}
