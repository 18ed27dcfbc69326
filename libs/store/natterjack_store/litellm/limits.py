"""LiteLLM's limits, in dollars and durations, as ours."""

import hashlib
import re
from datetime import timedelta
from decimal import Decimal
from typing import Annotated, Any

from msgspec import Meta, Struct
from sqlmodel import Session, select

from natterjack_contracts.errors import invalid
from natterjack_contracts.patterns import bare
from natterjack_runtime.settings import Settings
from natterjack_store.spending.limits import ModelNames
from natterjack_store.tables.access import Team, User

LITELLM_PREFIX = "sk-"  # of its keys' secrets
DAYS_OF_PERIOD = {"daily": 1, "weekly": 7, "monthly": 30}
Dollars = Annotated[float, Meta(ge=0, le=1e8)]
Limit = Annotated[int, Meta(ge=0)]

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400, "mo": 30 * 86_400}
_WORDS = {"hourly": "1h", "daily": "1d", "weekly": "7d", "monthly": "30d"}
_EVERY_MODEL = {"*", "all-proxy-models", "all-team-models"}
_RESTRICTIONS = (
    *("model_max_budget", "model_rpm_limit", "model_tpm_limit", "budget_limits", "tpd_limit", "aliases", "config"),
    *("guardrails", "policies", "permissions", "enforced_params", "access_group_ids", "organization_id", "project_id"),
    *("budget_fallbacks", "router_settings", "object_permission_id"),
)


class TheirLimits(Struct, kw_only=True):
    max_budget: Dollars | None = None
    budget_duration: str | None = None
    rpm_limit: Limit | None = None
    tpm_limit: Limit | None = None
    max_parallel_requests: Limit | None = None
    models: ModelNames | None = None

    def as_ours(self, settings: Settings, notes: list[str]) -> dict[str, Any]:
        """The fields of a LimitsUpdate."""
        rates = {"rpm": self.rpm_limit, "tpm": self.tpm_limit, "concurrency": self.max_parallel_requests}
        if 0 in rates.values():
            raise invalid("limits", "a rate limit of 0 can't be set.")
        return {
            "budget_eur": None if self.max_budget is None else in_euros(self.max_budget, settings),
            "budget_period": self._period(notes),
            **{name: rate and min(rate, 2_000_000_000) for name, rate in rates.items()},
        }

    def allowed_models(self, settings: Settings) -> list[str] | None:
        """In LiteLLM an empty list allows all. Here a key names a model by its own name, never by an alias."""
        if not self.models or _EVERY_MODEL.intersection(self.models):
            return None
        own_names = {alias: name for name, model in settings.models.items() for alias in model.aliases}
        names = [own_names.get(name, name) for name in self.models]
        # In LiteLLM, `openai/*` allows `gpt-5` too.
        others = (p for model in settings.models.values() if set(model.match[:1]) & set(names) for p in model.match)
        return list(dict.fromkeys((*names, *map(bare, others))))

    def _period(self, notes: list[str]) -> str:
        """Where none matches, the next longer one, so that no budget grows."""
        if not self.budget_duration:
            return "total"
        days = duration_of("budget_duration", self.budget_duration) / timedelta(days=1)
        period = next((name for name, length in DAYS_OF_PERIOD.items() if days <= length), "total")
        if days != DAYS_OF_PERIOD.get(period):
            notes.append(f"There is no budget period of {self.budget_duration}, so it is `{period}`.")
        return period


def in_euros(dollars: float, settings: Settings) -> Decimal:
    return round(Decimal(str(dollars)) * settings.chat.eur_per_usd, 9)


def duration_of(param: str, text: str) -> timedelta:
    if not (found := re.fullmatch(r"([0-9]{1,9})(s|m|h|d|w|mo)", _WORDS.get(text, text))):
        raise invalid(param, "expected a number and one of s, m, h, d, w and mo, such as 30d.")
    return timedelta(seconds=min(int(found[1]) * _SECONDS[found[2]], 1000 * 365 * 86_400))


def restrictions_in(given: dict[str, Any]) -> list[str]:
    """Those that Natterjack has no match for. LiteLLM stores some of them inside `metadata`."""
    metadata = given["metadata"] if isinstance(given.get("metadata"), dict) else {}
    return [name for name in _RESTRICTIONS if given.get(name) or metadata.get(name)]


def imported_team_id(theirs: str) -> str:
    return f"team_{_digest('team', theirs)[:16]}"


def imported_user_mark(theirs: str) -> str:
    return _digest("user", theirs)


def team_id_for(session: Session, given: str) -> str:
    """An imported team is known by LiteLLM's id too."""
    return imported_team_id(given) if session.get(Team, imported_team_id(given)) else given


def imported_user(session: Session, theirs: str) -> User | None:
    return session.exec(select(User).where(User.outside_id == imported_user_mark(theirs))).first()


def _digest(kind: str, theirs: str) -> str:
    return hashlib.sha256(f"litellm {kind} {theirs}".encode()).hexdigest()
