"""The credential that Alertmanager presents."""

from natterjack_gateway.state import Gateway
from natterjack_runtime.secrets import derive_key


def webhook_token(gateway: Gateway) -> str:
    """The generated one comes of the secret key, so that every replica has the same."""
    return gateway.settings.alerts.token or f"nj-alerts-{derive_key(gateway.secret_key, 'alerts webhook').hex()[:48]}"
