"""Azure OpenAI: its addresses, and signing in with Entra ID."""

from typing import Any
from urllib.parse import quote, urlsplit

from natterjack_runtime.clouds.signer import Token, TokenSigner
from natterjack_runtime.settings.models import ProviderSettings

SCOPE = "https://cognitiveservices.azure.com/.default"


def azure_url(settings: ProviderSettings, path: str, deployment: str = "") -> str:
    """A dated `api_version` has the deployment in the path, where the `v1` API has it only in the body."""
    base, _, query = (settings.base_url or "").partition("?")
    base, version = base.rstrip("/"), settings.api_version
    if urlsplit(base).path in ("", "/openai") and not (base.endswith("/openai") and not version):
        base = f"{base.removesuffix('/openai')}/openai"
        if not (version and version[0].isdigit()):
            base += "/v1"
        elif deployment and not path.startswith("responses"):
            base += f"/deployments/{quote(deployment, safe='')}"
    if version and version != "v1" and "api-version=" not in query:
        query = f"{query}&api-version={quote(version)}".lstrip("&")
    return f"{base}/{path}{query and '?'}{query}"


class EntraSigner(TokenSigner):
    extra = "azure"
    source = "Entra ID"

    _credential: Any = None

    def fetch(self) -> Token:
        if self._credential is None:
            self._credential = self._open_credential()
        token = self._credential.get_token(SCOPE)
        return Token({"Authorization": f"Bearer {token.token}"}, token.expires_on)

    def _open_credential(self) -> Any:
        from azure.core.pipeline.transport import RequestsTransport
        from azure.identity import ClientSecretCredential, DefaultAzureCredential

        from natterjack_runtime.clouds.token_calls import TokenSession

        own = self.settings
        transport = RequestsTransport(session=TokenSession(own.proxy))
        if own.tenant_id and own.client_id and own.client_secret:
            # Discovery would ask Microsoft's public cloud about an authority that the operator has named.
            return ClientSecretCredential(
                own.tenant_id, own.client_id, own.client_secret, disable_instance_discovery=True, transport=transport
            )
        named = {"managed_identity_client_id": own.client_id, "workload_identity_tenant_id": own.tenant_id}
        return DefaultAzureCredential(transport=transport, **{name: value for name, value in named.items() if value})

    def close(self) -> None:
        if self._credential is not None:
            self._threads.submit(self._credential.close)
            self._credential = None
        super().close()
