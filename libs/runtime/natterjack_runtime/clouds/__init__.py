"""The clouds' own credentials. Each library is an optional extra, and is imported only for a provider that needs it."""

from natterjack_runtime.clouds.aws import AwsSigner
from natterjack_runtime.clouds.azure import EntraSigner
from natterjack_runtime.clouds.google import GoogleSigner
from natterjack_runtime.clouds.signer import Signer
from natterjack_runtime.settings.models import ProviderSettings


def signer_for(name: str, settings: ProviderSettings) -> Signer | None:
    """None for a provider that has a key, or needs none."""
    if not settings.uses_cloud_credentials:
        return None
    kinds: dict[str, type[Signer]] = {"bedrock": AwsSigner, "vertex": GoogleSigner, "openai": EntraSigner}
    return kinds[settings.kind](name, settings)
