"""A real OpenID provider on loopback: oidc-provider-mock, which is Authlib's server, here made to demand PKCE."""

import base64
import hashlib
import re
import secrets
import threading
from urllib.parse import parse_qs, urlsplit

import flask
import httpx
import oidc_provider_mock
from werkzeug.serving import make_server


class IdentityProvider:
    def __init__(self):
        app = oidc_provider_mock.app(require_nonce=True)
        app.before_request(self._check_verifier)
        app.after_request(self._note_challenge)
        self._challenges = {}

        def serve(environ, start_response):
            is_behind_tls = environ["HTTP_HOST"].endswith(".test")  # that of the tests' proxy
            return app(environ | {"wsgi.url_scheme": "https" if is_behind_tls else "http"}, start_response)

        self._server = make_server("127.0.0.1", 0, serve, threaded=True)
        # To a browser that is another site than 127.0.0.1, as a company's provider would be.
        self.url = f"http://localhost:{self._server.server_port}"
        self.config = f'[auth.oidc]\nissuer = "{self.url}"\nclient_id = "natterjack"\nclient_secret = "s+/%41:"\n'

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()

    def person(self, subject=None, **claims):
        subject = subject or secrets.token_hex(6)
        httpx.put(f"{self.url}/users/{subject}", json=claims, trust_env=False).raise_for_status()
        return subject

    def answer(self, client, subject):
        """Begins a sign-in with the client's cookies, and gives the address to which the provider sends it back."""
        asking = client.get("/auth/oidc/login").headers["location"]
        return httpx.post(asking, data={"sub": subject}, trust_env=False).headers["location"]

    def _note_challenge(self, response):
        if code := parse_qs(urlsplit(response.location or "").query).get("code"):
            assert flask.request.args["code_challenge_method"] == "S256"
            self._challenges[code[0]] = flask.request.args["code_challenge"]
        if response.mimetype == "text/html":  # its stylesheet is on a CDN
            response.data = re.sub(rb"<link[^>]+https://[^>]+>", b'<link rel="icon" href="data:,">', response.data)
        return response

    def _check_verifier(self):
        if code := flask.request.form.get("code"):
            digest = hashlib.sha256(flask.request.form.get("code_verifier", "").encode()).digest()
            if base64.urlsafe_b64encode(digest).rstrip(b"=").decode() != self._challenges.get(code):
                return {"error": "invalid_grant"}, 400
        return None
