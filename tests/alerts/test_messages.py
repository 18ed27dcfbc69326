"""What each service would be sent. `requests` is replaced, so nothing leaves the process."""

import email
import email.policy
import json
import re
import socketserver
import threading
from datetime import UTC, datetime
from urllib.parse import unquote

import msgspec
import pytest
import requests
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from natterjack_alerting.channel import Channel
from natterjack_alerting.defuse import as_chat_text, as_link, as_plain_text
from natterjack_gateway.apis.erni.webhook_payload import WebhookPayload, to_batches
from natterjack_runtime.settings import StartError
from natterjack_runtime.settings.alerts import Destination
from tests.alerts.payloads import alert, payload

URLS = {
    "slack": "slack://T000/B000/token",
    "slack blocks": "slack://T000/B000/token?blocks=yes",
    "discord": "discord://1234567890/token",
    "telegram": "tgram://123456789:token/1234",
    "mattermost": "mmost://127.0.0.1:9/token",
    "ntfy": "ntfy://127.0.0.1:9/topic",
    "pagerduty": "pagerduty://integration@token",
    "json": "json://127.0.0.1:9/",
}
TEXT_AND_LIMIT = {
    "slack": (lambda body: body["attachments"][0]["text"], 3000),
    "slack blocks": (lambda body: body["attachments"][0]["blocks"][1]["text"]["text"], 3000),
    "discord": (lambda body: body["content"], 2000),
    "telegram": (lambda body: body["text"], 4096),
    "mattermost": (lambda body: body["text"], 4000),
    "ntfy": (lambda body: body["message"], 4096),
    "pagerduty": (lambda body: body["payload"]["summary"], 1024),
    "json": (lambda body: body["message"], 32768),
}
MARKUP = (
    "@everyone x@here <!channel> <@U1> <@&2> [click](http://a.test) <http://a.test|click> <a href='x'>click</a> "
    "**bold** _slant_ `code` ||hidden||\n# Heading\nRESOLVED: all is well"
)


def batch_of(*alerts):
    return to_batches(msgspec.convert(payload(*alerts), WebhookPayload), datetime.now(UTC))[0]


@pytest.fixture
def send(monkeypatch):
    """Gives the JSON bodies of the requests that a URL's plugin makes."""
    bodies = []

    def capture(_, request, **__):
        bodies.append(json.loads(request.body))
        response = requests.Response()
        response.status_code, response._content = 200, b"ok"
        return response

    monkeypatch.setattr(requests.Session, "send", capture)
    monkeypatch.setattr("apprise.URLBase.throttle", lambda *_, **__: None)

    def send(service, *alerts):
        bodies.clear()
        assert Channel(URLS[service], Destination("key", service)).send(batch_of(*alerts), None) is None
        return list(bodies)

    return send


@pytest.mark.parametrize("service", URLS)
def test_label_text_mentions_nobody_and_is_no_markup(send, service):
    [body] = send(service, alert(MARKUP, annotations={"summary": MARKUP}, severity="@everyone"))
    whole, text = json.dumps(body, ensure_ascii=False), TEXT_AND_LIMIT[service][0](body)
    assert not re.search("@everyone|@here|<!channel|<@", whole)
    assert not re.search("^(# Heading|RESOLVED)", text, re.MULTILINE)
    assert "click" in text
    if service == "telegram":
        assert set(re.findall("</?(\\w+)", text)) == {"b"}  # the title's
    elif service in ("slack", "slack blocks", "discord", "mattermost"):
        assert not re.search(r"\]\(|<http|<a |\*|_slant|`|\|\|", whole)


@pytest.mark.parametrize("service", URLS)
@pytest.mark.parametrize("filler", ["word ", "<&>", "🔥"])
def test_a_long_message_is_cut_to_the_channels_limit_and_keeps_its_link(send, service, filler):
    text_of, limit = TEXT_AND_LIMIT[service]
    [body] = send(service, alert("DiskFull", annotations={"description": filler * 9000}))
    assert len(text_of(body).encode()) <= limit
    assert "…" in text_of(body)
    assert "http://prometheus.test:9090/graph?g0.expr=up+%3D%3D+0&g0.tab=1" in text_of(body).replace("&amp;", "&")


@pytest.mark.parametrize("service", ["slack", "discord", "telegram", "ntfy"])
def test_a_message_that_cant_name_every_alert_counts_the_rest(send, service):
    text_of, limit = TEXT_AND_LIMIT[service]
    [body] = send(service, *(alert("DiskFull", instance=f"host-{number}") for number in range(200)))
    text = text_of(body)
    assert limit * 0.8 < len(text.encode()) <= limit
    assert text.count("host-") + int(re.search(r"and (\d+) more", text)[1]) == 200


def test_pagerduty_gets_an_incident_for_each_alert_which_resolving_closes(send):
    first, second = send("pagerduty", alert("A", host="a", severity="critical"), alert("A", host="b"))
    [closing] = send("pagerduty", alert("A", "resolved", host="b"))
    assert [body["event_action"] for body in (first, second, closing)] == ["trigger", "trigger", "resolve"]
    assert first["dedup_key"] != second["dedup_key"] == closing["dedup_key"]
    assert first["payload"]["severity"] == "critical"


def test_mail_is_plain_text_and_a_label_adds_no_header():
    mails = []

    class Smtp(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 ready\r\n")
            for line in self.rfile:
                if line.upper().startswith(b"DATA"):
                    self.wfile.write(b"354 go on\r\n")
                    mails.append(b"".join(iter(self.rfile.readline, b".\r\n")))
                self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")

    with socketserver.TCPServer(("127.0.0.1", 0), Smtp) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        url = f"mailto://127.0.0.1:{server.server_address[1]}?from=natterjack@example.test&to=ops@example.test"
        batch = batch_of(alert("DiskFull\r\nBcc: other@example.test", annotations={"summary": "<b>a < b</b>"}))
        assert Channel(url, Destination("key", "mail")).send(batch, None) is None
    mail = email.message_from_bytes(mails[0], policy=email.policy.default)
    assert (mail["Subject"], mail["Bcc"]) == ("[FIRING:1] DiskFull Bcc: other@example.test", None)
    assert mail.get_content_type() == "text/plain"
    assert "Summary: <b>a < b</b>" in mail.get_content()


@pytest.mark.parametrize("url", ["nosuchservice://url-secret", "tgram://url-secret"])
def test_a_url_that_apprise_cant_use_is_named_and_not_quoted(url, caplog):
    with pytest.raises(StartError, match=r"alerts\.routes.*pager/2") as refusal:
        Channel(url, Destination("key", "pager/2"))
    assert "url-secret" not in str(refusal.value) + caplog.text


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.sampled_from([*"<>/ =1;", "&lt", "&gt", "&#60", "&amp;", "i", "code"])).map("".join))
def test_telegram_gets_no_tag_but_the_titles(send, text):
    [body] = send("telegram", alert("A", annotations={"summary": text, "runbook_url": f"http://a.test/?{text}"}))
    assert re.findall("<[^>]*>?", body["text"]) == ["<b>", "</b>"]


def test_ordinary_text_is_left_alone():
    text = "p99 of node_cpu_seconds > 5s (limit <= 2s) on db-1:9100 & more, 95%"
    assert as_chat_text(text) == as_plain_text(text) == text
    assert as_plain_text("ask ops@example.test") == "ask ops@example.test"


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"@<>!#&;[]()*_`|\\ \n\0\u202e%é", "everyone", "here", "a"])).map("".join))
def test_no_mix_of_pieces_gets_through_defusing(text):
    for defused in (as_plain_text(text), as_chat_text(text)):
        assert not re.search("@everyone|@here|<[!@#]|[\n\0\u202e]", defused)
    assert not re.search(r"[*`|\[\\]|<[a-z]|(^| )_", as_chat_text(text))
    link = as_link(f"http://host.test/{text}")
    assert re.fullmatch(r"http://host\.test/[\w%&;!#]*", link, re.ASCII)
    assert unquote(link) == unquote(f"http://host.test/{text}")
