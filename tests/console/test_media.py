import base64
import io
import wave

import docx
from aiohttp import web
from PIL import Image
from playwright.sync_api import expect

from tests.console.browser import answered, ask, drop, press
from tests.harness.provider import error_reply, json_reply, openai_answer


def test_a_dropped_document_becomes_markdown_and_a_broken_one_says_why(user):
    document, file = docx.Document(), io.BytesIO()
    document.add_heading("Pond survey", 1)
    document.add_paragraph("Twelve toads.")
    document.save(file)
    page = user.open("documents")
    drop(page, "survey.docx", file.getvalue())
    expect(page.get_by_role("heading", name="Pond survey")).to_be_visible()
    with page.expect_download() as saved:
        press(page, "Download the Markdown")
    assert saved.value.suggested_filename == "survey.md"
    assert "# Pond survey\n\nTwelve toads." in saved.value.path().read_text()

    user.refusals.add(422)
    drop(page, "broken.pdf", b"%PDF-1.7 and no more")
    expect(page.get_by_role("region", name="broken.pdf").get_by_role("alert")).to_contain_text("PDF")


def test_a_picture_is_drawn_after_a_refusal(site, user):
    site.media.script = error_reply(400, "The safety system refused this.")
    user.refusals.add(400)
    page = user.open("images")
    page.get_by_label("Prompt").fill("A toad")
    press(page, "Generate")
    expect(page.get_by_role("alert")).to_contain_text("safety system")
    Image.linear_gradient("L").save(file := io.BytesIO(), "PNG")
    site.media.script = json_reply({"data": [{"b64_json": base64.b64encode(file.getvalue()).decode()}]})
    press(page, "Try again")
    expect(page.get_by_alt_text("A toad")).to_have_js_property("naturalWidth", 256)


def test_dictating_and_reading_aloud(site, user):
    site.media.script = json_reply({"text": "Good evening", "duration": 1, "language": "english", "segments": []})
    page = user.open("chat")
    press(page, "Dictate")
    expect(page.get_by_role("button", name="Stop dictating")).to_be_visible()
    page.wait_for_timeout(1500)  # the length of the recording
    press(page, "Stop dictating")
    expect(page.get_by_label("Message")).to_have_value("Good evening")

    async def speak(exchange):
        silence = bytes(48_000)
        if exchange.body["response_format"] == "pcm":
            return web.Response(body=silence, content_type="audio/pcm")
        with wave.open(file := io.BytesIO(), "wb") as sound:
            sound.setparams((1, 2, 24_000, 0, "NONE", ""))
            sound.writeframes(silence)
        return web.Response(body=file.getvalue(), content_type="audio/wav")

    site.media.script = speak
    site.model.script = openai_answer(["## **Hello** [there](http://h.test)!"])
    ask(page, "Hi")
    answer = answered(page, "Hello there!")
    with page.expect_request(lambda request: request.url.startswith("blob:")):
        press(answer, "Read aloud")
    expect(answer.get_by_role("button", name="Read aloud")).to_be_visible()
    expect(page.locator(".toast")).to_have_count(0)
    assert site.media.seen[-1].body["input"] == "Hello there!"
