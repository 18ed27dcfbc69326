"""No image model can run in a test, so each provider is a loopback server that follows its documented protocol."""

import base64
import io
import json
import os
from concurrent.futures import ThreadPoolExecutor

import httpx
import openai
import pytest
from aiohttp import web
from PIL import Image

from tests.harness.processes import wait_until
from tests.harness.provider import error_reply, json_reply
from tests.media.bills import bill_of

CHUK = "/v1/ai/generate-image"


def picture(width=96, height=64, kind="PNG"):
    file = io.BytesIO()
    Image.linear_gradient("L").resize((width, height)).save(file, kind)
    return file.getvalue()


def b64(data):
    return base64.b64encode(data).decode()


def gives(data):
    return json_reply({"created": 1, "data": [{"b64_json": b64(data)}]})


async def gpt_image(exchange):
    body = exchange.body
    if unknown := {"response_format", "seed"} & body.keys():
        return await error_reply(400, f"Unknown parameter: {unknown}")(exchange)
    if (size := body.get("size", "1024x1024")) not in ("1024x1024", "1536x1024", "1024x1536"):
        return await error_reply(400, f"Invalid size '{size}'.")(exchange)
    return web.json_response(
        {"created": 1, "data": [{"b64_json": b64(picture(*map(int, size.split("x"))))}] * body["n"]}
    )


def draw(media, key=None, **fields):
    client = media.client(key["key"]) if key else media.new_client()
    return client.post(
        CHUK, files={name: (None, str(value)) for name, value in ({"prompt": "A toad"} | fields).items()}
    )


def test_with_no_provider_the_answer_says_how_to_add_one(stack):
    for reply in (draw(stack), stack.new_client().post("/v1/images/generations", json={"prompt": "A toad"})):
        assert reply.status_code == 503
        assert "[providers.NAME]" in reply.text and "docs/images.md" in reply.text


def test_the_picture_is_stored_behind_a_signed_link_and_measured(media, remote):
    remote.script, key = gpt_image, media.new_key(budget_eur=1)
    body = draw(media, key).json()
    assert [exchange.body["size"] for exchange in remote.seen] == ["1024x768", "1536x1024"]
    assert (body["success"], body["width"], body["height"], body["seed"]) == (True, 1536, 1024, 0)
    assert body["billing"] == {"cost_eur": 0.05, "megapixels": 1.573}
    assert body["image_url"].startswith(media.url)
    fetched = media.stranger.get(body["image_url"])
    assert (fetched.content, fetched.headers["content-type"]) == (picture(1536, 1024), "image/png")
    assert media.stranger.get(body["image_url"].replace("expires=", "expires=9")).status_code == 403
    assert (bill_of(media, key)["cost"], bill_of(media, key)["units"]) == (50_000_000, 1)
    assert media.files_holding("A toad") == []


def test_the_sdk_gets_links_or_base64(media, remote):
    remote.script, key = gpt_image, media.new_key()
    client = media.openai(key["key"])
    made = client.images.generate(model="dall-e-3", prompt="A toad", n=2, quality="low", response_format="url")
    assert [media.stranger.get(image.url).content for image in made.data] == [picture(1024, 1024)] * 2
    assert (remote.seen[0].body["quality"], bill_of(media, key)["cost"]) == ("low", 100_000_000)
    (image,) = client.images.generate(prompt="A toad", size="1024x1536", response_format="b64_json").data
    assert (image.url, image.b64_json) == (None, b64(picture(1024, 1536)))
    with pytest.raises(openai.BadRequestError, match="Invalid size"):
        client.images.generate(prompt="A toad", size="512x512")


def test_gemini_is_asked_for_a_shape_and_its_drafts_are_skipped(media, remote):
    parts = [
        {"text": "Here it is."},
        {"inlineData": {"mimeType": "image/png", "data": b64(picture(72, 128))}},
        {"thought": True, "inlineData": {"mimeType": "image/png", "data": b64(picture())}},
    ]
    remote.script = json_reply({"candidates": [{"content": {"parts": parts}, "finishReason": "STOP"}]})
    body = draw(media, model="google-painter", image_size="portrait_16_9", seed=7).json()
    assert (body["width"], body["height"], body["seed"]) == (72, 128, 7)
    config = {"responseModalities": ["IMAGE"], "seed": 7, "imageConfig": {"aspectRatio": "9:16"}}
    assert remote.seen[0].body["generationConfig"] == config


@pytest.mark.parametrize(
    ("body", "status", "reason"),
    [
        ({"promptFeedback": {"blockReason": "OTHER"}}, 400, "OTHER"),
        ({"candidates": [{"finishReason": "IMAGE_SAFETY"}]}, 400, "IMAGE_SAFETY"),
        ({"candidates": [{"content": {"parts": [{"text": "Which toad?"}]}}]}, 502, "Which toad?"),
    ],
)
def test_gemini_refuses_with_a_200(media, remote, body, status, reason):
    remote.script = json_reply(body)
    reply = draw(media, model="google-painter")
    assert reply.status_code == status and reason in reply.json()["detail"]


def test_sdapi(media, remote):
    remote.script = json_reply({"images": [b64(picture(640, 320))], "parameters": {}, "info": json.dumps({"seed": 5})})
    fields = {"prompt": "A toad", "model": "own-painter", "custom_width": 640, "custom_height": 320, "seed": 5}
    body = media.new_client(budget_eur=0).post(CHUK, json=fields).json()
    assert (body["width"], body["seed"], body["billing"]["cost_eur"]) == (640, 5, 0)
    (exchange,) = remote.seen
    assert (exchange.request.path, exchange.headers["Authorization"]) == (
        "/sdapi/v1/txt2img",
        f"Basic {b64(b'user:password')}",
    )
    assert [exchange.body[name] for name in ("width", "height", "seed")] == [640, 320, 5]
    assert exchange.body["override_settings"] == {"sd_model_checkpoint": "dreamshaper"}


def fal_queue(server, statuses, **result):
    """Gives the GETs that it has seen, as path and credentials."""
    base, asked = f"{server.url}/fal-ai/flux/requests/r1", []
    ticket = {"request_id": "r1", "response_url": base, "status_url": f"{base}/status", "cancel_url": f"{base}/cancel"}

    async def on_get(exchange):
        path = exchange.request.path
        asked.append((path, exchange.headers.get("Authorization")))
        if path.endswith("/status"):
            status = statuses.pop(0) if statuses else "IN_QUEUE"
            return web.json_response({"status": status}, status={"COMPLETED": 200, "hiccup": 503}.get(status, 202))
        if path.endswith("/r1"):
            return web.json_response({"images": [{"url": f"{server.url}/toad.jpg", "width": 1}], "seed": 42} | result)
        return web.Response(body=picture(kind="JPEG"))

    server.script, server.on_get = json_reply(ticket), on_get
    return asked


def test_fals_queue(media, remote):
    asked = fal_queue(remote, ["IN_QUEUE", "hiccup", "IN_PROGRESS", "COMPLETED"])
    body = draw(media, model="fal-painter", image_size="square").json()
    assert (body["width"], body["height"], body["seed"]) == (96, 64, 42)
    assert media.stranger.get(body["image_url"]).headers["content-type"] == "image/jpeg"
    assert remote.seen[0].request.path == "/fal-ai/flux/schnell"
    assert remote.seen[0].body["image_size"] == {"width": 512, "height": 512}
    assert asked[-2:] == [("/fal-ai/flux/requests/r1", "Key fal-secret"), ("/toad.jpg", None)]


def test_a_client_who_leaves_cancels_its_place_in_fals_queue(media, remote):
    asked = fal_queue(remote, [])
    with ThreadPoolExecutor(1) as pool, pytest.raises(httpx.ReadTimeout):
        pool.submit(media.new_client().post, CHUK, json={"prompt": "A", "model": "fal-painter"}, timeout=3).result()
    wait_until(lambda: len(remote.seen) == 2)
    assert asked and (remote.seen[1].request.method, remote.seen[1].request.path[-7:]) == ("PUT", "/cancel")


def test_fals_black_stand_in_is_not_a_picture(media, remote):
    fal_queue(remote, ["COMPLETED"], has_nsfw_concepts=[True])
    assert draw(media, model="fal-painter").status_code == 400


def test_a_picture_on_another_private_address_is_not_fetched(media, remote, spare):
    asked = fal_queue(spare, [])
    fal_queue(remote, ["COMPLETED"], images=[{"url": f"{spare.url}/toad.jpg"}])
    reply = draw(media, model="fal-painter")
    assert (reply.status_code, asked) == (502, [])
    assert "private" in reply.json()["detail"]


@pytest.mark.parametrize(
    "script",
    [error_reply(500, "down"), json_reply({"data": []}), gives(b"<svg/>"), gives(picture(300, 300)[:-200])],
    ids=["error", "nothing", "not a picture", "cut short"],
)
def test_a_failure_is_free(media, remote, spare, script):
    remote.script = spare.script = script
    key = media.new_key(budget_eur=0.05)
    assert (draw(media, key).status_code, len(spare.seen), bill_of(media, key)["cost"]) == (502, 1, 0)
    spare.script = gives(picture())
    assert draw(media, key).status_code == 200


def test_a_picture_that_cannot_be_stored_is_refunded(media, remote):
    Image.frombytes("L", (1100, 1100), os.urandom(1100 * 1100)).save(file := io.BytesIO(), "PNG")
    remote.script, key = gives(file.getvalue()), media.new_key(budget_eur=0.05)
    assert draw(media, key).status_code == 413
    wait_until(lambda: bill_of(media, key)["outcome"] == "failed")
    assert media.key_state(key)["spent_eur"] == 0


def test_credit_for_one_picture_buys_one(media, remote):
    remote.script, key = gives(picture()), media.new_key(budget_eur=0.09)
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda _: draw(media, key), range(8)))
    assert sorted(reply.status_code for reply in replies) == [200] + [402] * 7
    assert (len(remote.seen), bill_of(media, key)["cost"]) == (1, 50_000_000)


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"prompt": " "}, "prompt"),
        ({"image_size": "huge"}, "image_size"),
        ({"custom_width": 512}, "custom_height"),
        ({"custom_width": 0, "custom_height": 512}, "custom_width"),
        ({"seed": "many"}, "seed"),
    ],
)
def test_bad_fields_are_named(media, fields, named):
    reply = draw(media, **fields)
    assert reply.status_code == 400 and f"'{named}'" in reply.json()["detail"]


def test_openrouter_paints_at_its_own_path_and_takes_a_seed(media, remote):
    remote.script = gives(picture())
    body = {"model": "routed-painter", "prompt": "A toad", "seed": 7, "aspect_ratio": "3:2"}
    reply = media.new_client().post("/v1/images/generations", json=body)
    assert reply.json()["data"][0]["b64_json"] == b64(picture())
    (exchange,) = remote.seen
    assert exchange.request.path == "/api/v1/images"
    assert exchange.body == body | {"model": "bytedance-seed/seedream-4.5", "n": 1}
