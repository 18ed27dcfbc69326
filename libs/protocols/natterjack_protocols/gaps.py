"""What a request says that a ChatRequest can't hold. It matters only when the request has to be translated."""

from typing import Any, TypeVar

from natterjack_contracts.errors import Code, Failure, Problem, invalid
from natterjack_contracts.original import Original
from natterjack_protocols.fields import Unknown, convert
from natterjack_protocols.framing import encode_json
from natterjack_protocols.provider_ids import ids_in

T = TypeVar("T")
MAX_WARNINGS = 16
# A server written in Go takes `Model` for `model`, and the later of the two.
_CHECKED = frozenset(
    {"model", "models", "n", "best_of", "max_tokens", "max_completion_tokens", "max_output_tokens", "service_tier"}
)


class Gaps:
    def __init__(self) -> None:
        self._obstacle: Problem | None = None
        self._left_out: dict[str, None] = {}
        self._unread_bytes = 0

    def block(self, failure: Failure, unread: object = None) -> None:
        """Without this part the answer would mean something else, so a translation fails."""
        self._obstacle = self._obstacle or failure.problem
        self.pass_over(unread)

    def leave_out(self, what: str, unread: object = None) -> None:
        """A model can do without this part, so a translation warns."""
        if len(self._left_out) < MAX_WARNINGS:
            self._left_out[f"This model's provider can't take {what[:150]}, so it was left out."] = None
        self.pass_over(unread)

    def pass_over(self, unread: object) -> None:
        """A provider that gets the client's own body may bill for this part."""
        self._unread_bytes += len(encode_json(unread)) if unread else 0

    def convert(self, given: dict[str, Any], shape: type[T]) -> T:
        """A body, less the optional fields whose value is of an unknown kind."""
        try:
            return convert(given, shape)
        except Unknown as unknown:
            name = (unknown.problem.param or "").replace("[", ".").partition(".")[0]
            if name == "messages" or name not in given:
                raise
            self.block(unknown, given[name])
        return self.convert({key: value for key, value in given.items() if key != name}, shape)

    def original(self, protocol: str, given: dict[str, Any]) -> Original:
        for name in given:
            if name not in _CHECKED and name.casefold() in _CHECKED:
                raise invalid(name, f"write it as '{name.casefold()}'.")
        # Encoded again, so that a provider can't read a repeated or escaped key otherwise than we did.
        body = encode_json(given)
        original = Original(
            protocol,
            body,
            obstacle=self._obstacle,
            left_out=list(self._left_out),
            unread_bytes=self._unread_bytes,
            foreign_ids=ids_in(given, body),
        )
        original.fields = given
        return original


class _NoGaps(Gaps):
    """For a request that is always translated."""

    def block(self, failure: Failure, unread: object = None) -> None:
        raise failure

    def leave_out(self, what: str, unread: object = None) -> None:
        raise Failure(Code.INVALID_REQUEST, f"This API does not serve {what[:150]}.")

    def pass_over(self, unread: object) -> None:
        pass


NO_GAPS: Gaps = _NoGaps()
