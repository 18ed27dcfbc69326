"""Fits a request to one route: the protocol, and what the route refused before or refuses now."""

import re
from fnmatch import fnmatchcase

from msgspec.structs import replace

from natterjack_chat.catalog import Route
from natterjack_chat.routes.leniency import Change, change_for, fitted_effort, options_of
from natterjack_contracts.chat import ChatRequest
from natterjack_contracts.errors import Failure, invalid
from natterjack_contracts.original import CHAT, COMPLETIONS, RESPONSES, Original
from natterjack_protocols.forwarding import with_option
from natterjack_protocols.framing import encode_json
from natterjack_protocols.options import Unsupported
from natterjack_protocols.outlines import filled_in
from natterjack_protocols.overflow import is_overflow, without_oldest_turns
from natterjack_protocols.provider_ids import ids_in
from natterjack_runtime.upstream import ProviderFailure

MAX_CHANGES = 32
_WANTS_RESPONSES = re.compile(r"/responses|responses api|not a chat model|chatCompletion operation does not", re.I)
_LACKS_RESPONSES = re.compile(
    r"operation is unsupported|model (is )?not supported|responses api.{0,60}(not|only)", re.I
)
_TRUNCATED = "The conversation was too long for this model, so its oldest messages were left out."


class Negotiation:
    def __init__(self, request: ChatRequest, route: Route, user_id: int = 0) -> None:
        self._asked = self._request = request
        self._route = route
        self._user_id = user_id
        self._lessons = route.provider.lessons
        self._protocols = list(route.provider.protocols_for(request, route.model))
        self._first_choice = self.protocol
        self._changes: list[Change] = []
        self._unlearned: list[Change] = []
        self._is_truncated = False
        if self._lessons:
            if len(self._protocols) > 1 and self._lessons.get(self._about_protocol()):
                del self._protocols[0]
            for change in self._lessons.get(self._about_options()) or ():
                self._apply(change)
        self._has_switched = False

    @property
    def protocol(self) -> str:
        return self._protocols[0]

    def proposal(self) -> tuple[ChatRequest, list[str]]:
        """The request to send next, which has an `original` only when that is to be forwarded, and its warnings."""
        request, original = self._request, self._request.original
        warnings = [change.warning for change in self._changes] + [_TRUNCATED] * self._is_truncated
        if original and original.protocol == self.protocol and request.answered is None:
            return replace(request, original=self._forwardable(original)), warnings
        if original:
            if original.obstacle:
                raise Unsupported.of(original.obstacle)
            if unshared := self._unshared(original):
                for one, place in ids_in(request.extra, encode_json(request.extra)).items():
                    if one in unshared:  # a translation may pass these fields on
                        raise _not_theirs(place)
            self._request = request = filled_in(request)
            warnings += (request.original or original).left_out
            request = replace(request, original=None)
        for change in fitted_effort(request, self._route.model, budget_is_effort=self.protocol in (CHAT, RESPONSES)):
            request = with_option(request, *change)
            warnings.append(change.warning)
        return request, warnings

    def gives_way(self, sent: ChatRequest, failure: Failure) -> bool:
        """Changes the proposal when there is a way round this failure."""
        if len(self._protocols) > 1 and self._needs_other_protocol(failure):
            del self._protocols[0]
            self._has_switched = True
        elif (original := sent.original) and original.continuation and _has_forgotten(failure):
            self._request = replace(self._request, original=replace(original, continuation=None))
        elif is_overflow(failure.problem):
            if not sent.truncate or sent.original or (shorter := without_oldest_turns(self._request)) is None:
                return False
            self._request, self._is_truncated = shorter, True
        elif len(self._changes) < MAX_CHANGES and (change := change_for(sent, failure, self._route.model)):
            if change in self._changes:
                return False
            if any(earlier.option == change.option for earlier in self._changes):  # its stand-in was refused too
                change = Change(change.option)
            self._apply(change)
            self._unlearned += [change] * isinstance(failure, ProviderFailure)
        else:
            return False
        return True

    def succeeded(self) -> None:
        """Only a change that helped is remembered."""
        if self._has_switched:
            self._lessons.learn(self._about_protocol(), True)
        if self._unlearned:
            about = self._about_options()
            self._lessons.learn(about, (*(self._lessons.get(about) or ()), *self._unlearned))

    def _apply(self, change: Change) -> None:
        self._request = with_option(self._request, *change)
        self._changes = [*(earlier for earlier in self._changes if earlier.option != change.option), change]

    def _about_protocol(self) -> tuple[object, ...]:
        """A server has the Responses API or not, but needs it only for some requests."""
        reasons = () if self._first_choice in (RESPONSES, COMPLETIONS) else options_of(self._asked)
        action = self._asked.original.action if self._asked.original else ""
        return "protocol", self._user_id, self._route.model, self._first_choice, action, reasons

    def _about_options(self) -> tuple[object, ...]:
        return "options", self._user_id, self._route.model, self.protocol, self._asked.dialect, options_of(self._asked)

    def _needs_other_protocol(self, failure: Failure) -> bool:
        problem = failure.problem
        if not isinstance(failure, ProviderFailure) or problem.provider_code == "model_not_found":
            return False
        if self.protocol == COMPLETIONS:
            is_chat_only = failure.provider_status == 400 and "chat" in problem.message.partition(": ")[2].lower()
            return is_chat_only or failure.provider_status in (404, 405, 501)
        if self.protocol != RESPONSES:
            return failure.provider_status in (400, 404) and bool(_WANTS_RESPONSES.search(problem.message))
        if failure.provider_status == 400:
            return bool(_LACKS_RESPONSES.search(problem.message))
        return failure.provider_status in (404, 405, 501) and not problem.param and not _has_forgotten(failure)

    def _forwardable(self, original: Original) -> Original:
        unshared = self._unshared(original)
        if place := next(filter(None, unshared.values()), None):  # one with no place can be left out
            raise _not_theirs(place)
        continuation = original.continuation
        is_here = continuation and continuation.route == self._route.name
        return replace(original, foreign_ids=unshared, continuation=continuation if is_here else None)

    def _unshared(self, original: Original) -> dict[str, str]:
        if self._request.credential:  # the account is the user's own
            return {}
        shared = self._route.provider.settings.shared_ids
        return {one: at for one, at in original.foreign_ids.items() if not any(fnmatchcase(one, p) for p in shared)}


def _not_theirs(place: str) -> Failure:
    reason = "this user was not given that id, or it has expired. An operator can share ids with `shared_ids`."
    problem = invalid(place, reason).problem
    if place == "previous_response_id":
        problem.provider_code = "previous_response_not_found"
    return Unsupported.of(problem)


def _has_forgotten(failure: Failure) -> bool:
    said = f"{failure.problem.param} {failure.problem.provider_code} {failure.problem.message}"
    return bool(re.search(r"previous.response|response with id", said, re.I))
