import base64
import io

import multipart
import openai
import pytest
from PIL import Image

from tests.harness.provider import json_reply
from tests.media.bills import bill_of
from tests.media.test_images import b64, draw, fal_queue, gives, picture

ORIGINAL, EDITED = picture(200, 100), picture(96, 48)


def data_url(data):
    return f"data:image/png;base64,{b64(data)}"


def mask():
    """The left half may change."""
    image = Image.new("RGBA", (200, 100), "black")
    image.paste((0, 0, 0, 0), (0, 0, 100, 100))
    image.save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def parts_of(exchange):
    boundary = multipart.parse_options_header(exchange.headers["Content-Type"])[1]["boundary"]
    parts = multipart.MultipartParser(io.BytesIO(exchange.raw), boundary)
    return [(part.name, (part.content_type, part.raw) if part.filename else part.value) for part in parts]


def edit(client, url, **fields):
    fields = {"prompt": "Add a stripe", "image_url": url, "image_size": "auto"} | fields
    return client.post("/v1/ai/edit-image", files={name: (None, value) for name, value in fields.items()})


def test_the_sdks_pictures_mask_and_options_reach_the_provider(media, remote):
    remote.script, key, photo = gives(EDITED), media.new_key(budget_eur=1), picture(kind="JPEG")
    made = media.openai(key["key"]).images.edit(
        model="painter", prompt="Add a stripe", image=[ORIGINAL, photo], mask=mask(), quality="low"
    )
    assert (made.data[0].b64_json, bill_of(media, key)["cost"]) == (b64(EDITED), 50_000_000)
    assert remote.seen[0].request.path == "/v1/images/edits"
    assert parts_of(remote.seen[0]) == [
        *{"quality": "low", "model": "gpt-image-1", "prompt": "Add a stripe", "n": "1"}.items(),
        ("image[]", ("image/png", ORIGINAL)),
        ("image[]", ("image/jpeg", photo)),
        ("mask", ("image/png", mask())),
    ]


def test_chuk_edits_a_picture_that_it_generated_by_its_link(media, remote):
    remote.script, key = gives(ORIGINAL), media.new_key()
    link = draw(media, key).json()["image_url"]
    remote.script = gives(EDITED)
    body = edit(media.client(key["key"]), link, model="painter").json()
    assert (body["success"], body["width"], media.stranger.get(body["image_url"]).content) == (True, 96, EDITED)
    assert parts_of(remote.seen[-1])[-2:] == [("n", "1"), ("image", ("image/png", ORIGINAL))]


def test_another_address_goes_through_the_guard(media, remote, spare):
    asked = fal_queue(spare, [])
    reply = edit(media.new_client(), f"{spare.url}/toad.jpg")
    assert (reply.status_code, "private" in reply.json()["detail"], asked, remote.seen) == (400, True, [], [])


def test_gemini_gets_the_picture_before_the_prompt(media, remote):
    part = {"inlineData": {"mimeType": "image/png", "data": b64(EDITED)}}
    remote.script = json_reply({"candidates": [{"content": {"parts": [part]}}]})
    body = {"model": "google-painter", "prompt": "Add a stripe", "images": [{"image_url": data_url(ORIGINAL)}]}
    assert media.new_client().post("/v1/images/edits", json=body).json()["size"] == "96x48"
    sent = {"inlineData": {"mimeType": "image/png", "data": b64(ORIGINAL)}}
    assert remote.seen[0].body["contents"][0]["parts"] == [sent, {"text": "Add a stripe"}]


def test_sdapi_keeps_the_size_and_gets_a_mask_that_is_white_where_it_may_change(media, remote):
    remote.script = json_reply({"images": [b64(EDITED)]})
    media.openai().images.edit(model="own-painter", prompt="Add a stripe", image=ORIGINAL, mask=mask())
    body = remote.seen[0].body
    assert (remote.seen[0].request.path, body["init_images"]) == ("/sdapi/v1/img2img", [data_url(ORIGINAL)])
    white = Image.open(io.BytesIO(base64.b64decode(body["mask"].partition(",")[2])))
    assert (body["width"], body["height"], white.getpixel((0, 0)), white.getpixel((199, 0))) == (200, 96, 255, 0)


def test_the_edit_model_is_the_default_and_fal_gets_the_picture_under_both_names(media, remote):
    fal_queue(remote, ["COMPLETED"])
    assert edit(media.new_client(), data_url(ORIGINAL)).status_code == 200
    assert remote.seen[0].body["image_urls"] == [remote.seen[0].body["image_url"]] == [data_url(ORIGINAL)]


@pytest.mark.parametrize(
    ("options", "status", "reason"),
    [
        ({"model": "fal-painter"}, 503, "from text alone"),
        ({"model": "google-painter", "mask": mask()}, 503, "no mask"),
        ({"image": b"<svg/>"}, 400, "'image'"),
        ({"image": [ORIGINAL] * 17}, 400, "16"),
        ({"mask": EDITED}, 400, "'mask'"),
    ],
    ids=["text only", "no mask", "no picture", "too many", "mask of another size"],
)
def test_nothing_is_ignored_in_silence(media, remote, options, status, reason):
    with pytest.raises(openai.APIStatusError, match=reason) as refusal:
        media.openai().images.edit(**{"prompt": "Add a stripe", "image": ORIGINAL} | options)
    assert (refusal.value.status_code, remote.seen) == (status, [])


def test_an_end_users_budget_holds_for_an_edit_that_is_sent_as_a_form(media, remote):
    images = media.openai(media.new_key(end_user_budget_eur=0.01)["key"]).images
    remote.script = gives(EDITED)
    with pytest.raises(openai.APIStatusError) as refused:
        images.edit(model="painter", prompt="Add a stripe", image=ORIGINAL, user="ann")
    assert (refused.value.status_code, remote.seen) == (402, [])
