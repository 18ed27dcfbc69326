from decimal import Decimal
from typing import Annotated

from natterjack_runtime.settings.section import Section, check_amounts, doc


class ChatSettings(Section):
    concurrency: Annotated[int, doc("Jobs that one worker runs at once.", ge=1)] = 5000
    connect_seconds: Annotated[float, doc("Limit on connecting to a provider.", gt=0)] = 5
    first_token_seconds: Annotated[float, doc("Limit on the wait for a stream's first output.", gt=0)] = 180
    silence_seconds: Annotated[float, doc("Limit on a provider's silence after its first output.", gt=0)] = 120
    whole_answer_seconds: Annotated[float, doc("Limit on the wait for an answer that is not streamed.", gt=0)] = 600
    retries: Annotated[
        int, doc("How many more times to try the routes that failed with a temporary error.", ge=0, le=10)
    ] = 2
    max_retry_wait_seconds: Annotated[
        float, doc("The longest `Retry-After` to wait for. A longer one is passed on to the client.", ge=0)
    ] = 5
    cooldown_failures: Annotated[int, doc("Failures in a row after which a route cools down.", ge=1)] = 3
    cooldown_seconds: Annotated[float, doc("How long a route cools down, during which it is tried last.", ge=0)] = 10
    model_list_seconds: Annotated[float, doc("How long a provider's model list is cached.", ge=1)] = 3600
    eur_per_usd: Annotated[Decimal, doc("Exchange rate for list prices, which are in dollars.")] = Decimal("0.9")

    def __post_init__(self) -> None:
        check_amounts(self, "eur_per_usd")
