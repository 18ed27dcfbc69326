import { api } from "../core/api.js";
import { download, fill, h } from "../core/dom.js";
import { modelsFor } from "../core/session.js";
import { iconButton, select } from "../ui/controls.js";
import { page } from "../ui/page.js";
import { switchedOff } from "../ui/setup.js";
import { emptyState, failure, loading } from "../ui/states.js";

const SIZES = Object.entries({ auto: "Any shape", "1024x1024": "Square", "1536x1024": "Wide", "1024x1536": "Tall" });
const gallery = h("div.gallery"); // it stays while the page is open

function draw(wanted) {
  const [frame, caption] = [h("div.frame"), h("figcaption", h("span", { title: wanted.prompt }, wanted.prompt))];

  async function attempt() {
    fill(frame, loading("Drawing…"));
    try {
      const made = await api.post("/v1/images/generations", { ...wanted, response_format: "b64_json" });
      const data = Uint8Array.from(atob(made.data[0].b64_json), (character) => character.charCodeAt(0));
      const picture = new Blob([data], { type: `image/${made.output_format}` });
      fill(frame, h("img", { src: URL.createObjectURL(picture), alt: wanted.prompt }));
      caption.append(iconButton("download", "Download", () => download(`picture.${made.output_format}`, picture)));
    } catch (error) {
      fill(frame, failure(error, attempt));
    }
  }

  gallery.prepend(h("figure.card", frame, caption));
  attempt();
}

export default function imagesView() {
  const off = switchedOff("image", "Image generation is off");
  if (off) return page("Images", [], off);
  const onsubmit = (event) => {
    event.preventDefault();
    draw(Object.fromEntries(new FormData(event.target)));
  };
  const models = modelsFor("image").map(({ name }) => [name, name]);
  const form = h(
    "form.prompt-line",
    { onsubmit },
    h("input", {
      name: "prompt",
      required: true,
      autofocus: true,
      placeholder: "Describe a picture",
      "aria-label": "Prompt",
    }),
    select(models, { name: "model", "aria-label": "Model" }),
    select(SIZES, { name: "size", "aria-label": "Shape" }),
    h("button.button.primary", "Generate"),
  );
  const none = emptyState(
    "image",
    "No pictures yet",
    h("p", "They stay until you close this page. Download those to keep."),
  );
  return page("Images", [], form, gallery, none);
}
