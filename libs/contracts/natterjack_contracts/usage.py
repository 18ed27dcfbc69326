"""What a job used, and the record of it that the ledger keeps."""

from typing import Literal, TypeAlias

from msgspec import Struct, field

from natterjack_contracts.money import Nanos

Outcome: TypeAlias = Literal["ok", "cancelled", "failed", "lost"]


class Caller(Struct, frozen=True, array_like=True, omit_defaults=True):
    """Who pays. Work that Natterjack does for itself has user 0."""

    user_id: int = 0
    key_id: str = ""
    team_id: str = ""
    end_user: str = ""  # as the client names the person whom it serves
    tags: tuple[str, ...] = ()


class Usage(Struct, omit_defaults=True):
    input_tokens: int = 0  # includes cached and cache-write tokens
    output_tokens: int = 0  # includes reasoning tokens
    cached_tokens: int = 0
    cache_write_tokens: int = 0
    reasoning_tokens: int = 0
    units: int = 0  # images, seconds of audio, characters or pages
    estimated: bool = False

    @property
    def total_tokens(self) -> int:
        return self.input_tokens + self.output_tokens


class Absorbed(Struct, frozen=True, array_like=True):
    """What a provider billed for a try that the caller does not pay for."""

    route: str
    cost: Nanos


class Charge(Struct, omit_defaults=True):
    model: str = ""
    route: str = ""
    usage: Usage = field(default_factory=Usage)
    cost: Nanos = 0
    absorbed: tuple[Absorbed, ...] = ()

    def waived(self) -> "Charge":
        """The caller pays nothing, but the provider's bill is still recorded."""
        return Charge(self.model, self.route, absorbed=earlier_tries(self))


def earlier_tries(charge: Charge | None) -> tuple[Absorbed, ...]:
    """What is left of a job's charge when another try takes its place: only the provider's bills."""
    if charge is None:
        return ()
    return (*charge.absorbed, Absorbed(charge.route, charge.cost)) if charge.cost else charge.absorbed


class UsageRecord(Struct, omit_defaults=True):
    """One job's bill. Of two records for one job, the ledger keeps the later attempt's."""

    job_id: str
    attempt: int
    at: float
    caller: Caller
    operation: str
    outcome: Outcome
    charge: Charge
    running_on: str = ""  # set on a job's start: it counts only if this worker loses the job and no bill comes


class Try(Struct, frozen=True):
    """One call to a provider."""

    route: str
    status: int | None = None  # the provider's, when it sent one
    cause: str | None = None  # the kind of its failure
