"""AWS's credential chain and Signature Version 4, for Bedrock and S3."""

import os
import re
import threading
from typing import Any

from natterjack_runtime.clouds.signer import Signer
from natterjack_runtime.proxies import DIRECT
from natterjack_runtime.settings.models import ProviderSettings

_REGION_IN_HOST = re.compile(r"bedrock-runtime(?:-fips)?\.([a-z0-9-]+)\.")


class AwsChain:
    """The variables, AWS's settings files, a web identity, a container's role, and last the machine's role."""

    def __init__(
        self,
        region: str | None,
        profile: str | None = None,
        keys: tuple[str | None, ...] = (),
        proxy: str | None = None,
    ) -> None:
        self._region, self._profile, self._keys, self._proxy = region, profile, keys, proxy
        self._found: Any = None
        self._finding = threading.Lock()

    def current(self) -> Any:
        """Blocks. botocore renews temporary credentials some minutes before they expire."""
        from botocore.config import Config
        from botocore.exceptions import NoCredentialsError
        from botocore.session import Session

        with self._finding:
            if self._found is None:
                session = Session(profile=self._profile)
                if self._region:
                    session.set_config_variable("region", self._region)
                if self._proxy:  # for STS and single sign-on
                    session.set_default_client_config(
                        Config(proxies={} if self._proxy == DIRECT else {"https": self._proxy})
                    )
                if any(self._keys):
                    session.set_credentials(*self._keys)
                self._found = session.get_credentials()
        if self._found is None:
            raise NoCredentialsError
        return self._found.get_frozen_credentials()


class AwsSigner(Signer):
    extra = "aws"
    source = "AWS's credential chain"

    def __init__(self, name: str, settings: ProviderSettings) -> None:
        super().__init__(name, settings)
        in_host = _REGION_IN_HOST.search(settings.base_url or "")
        usual = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or "us-east-1"
        self._region = settings.region or (in_host[1] if in_host else usual)
        keys = (settings.access_key_id, settings.secret_access_key, settings.session_token)
        self._chain = AwsChain(self._region, settings.profile, keys, settings.proxy)
        self._api_key = None if settings.profile or any(keys) else os.environ.get("AWS_BEARER_TOKEN_BEDROCK")

    async def sign(self, method: str, url: str, headers: dict[str, str], body: bytes) -> dict[str, str]:
        if self._api_key:
            return {"Authorization": f"Bearer {self._api_key.strip()}"}
        return await self._in_thread(self._sign, method, url, headers, body)

    def _sign(self, method: str, url: str, headers: dict[str, str], body: bytes) -> dict[str, str]:
        from botocore.auth import SigV4Auth
        from botocore.awsrequest import AWSRequest

        request = AWSRequest(method, url, headers, body)
        SigV4Auth(self._chain.current(), "bedrock", self._region).add_auth(request)
        return dict(request.headers)
