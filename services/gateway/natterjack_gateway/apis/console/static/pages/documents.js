import { api } from "../core/api.js";
import { download, fill, h } from "../core/dom.js";
import { bytes, count } from "../core/format.js";
import { session } from "../core/session.js";
import { markdownView } from "../markdown/view.js";
import { copyButton, iconButton, segmented } from "../ui/controls.js";
import { acceptDrops, filePicker, uploadForm } from "../ui/files.js";
import { icon } from "../ui/icons.js";
import { card, page } from "../ui/page.js";
import { switchedOff } from "../ui/setup.js";
import { failure, loading, notice } from "../ui/states.js";

const SHOWN_CHARACTERS = 200_000;
const LOOKS = Object.entries({ preview: "Preview", source: "Markdown" });
const results = h("div.stack"); // they stay while the page is open

function showMarkdown(file, markdown, seconds, tools, body) {
  const shown = markdown.slice(0, SHOWN_CHARACTERS);
  const sheet = h("div.sheet", { tabindex: 0 }, markdownView(shown));
  const show = (look) => fill(sheet, look === "source" ? h("pre.verbatim", shown) : markdownView(shown));
  const save = () => download(`${file.name.replace(/(?<=.)\.\w+$/, "")}.md`, markdown, "text/markdown");
  tools.prepend(
    h("small", `${bytes(file.size)} in ${count(Math.max(seconds, 0.1))} s`),
    segmented("View", LOOKS, "preview", show),
    copyButton("Copy the Markdown", () => markdown),
    iconButton("download", "Download the Markdown", save),
  );
  const isCut = shown.length < markdown.length;
  fill(body, isCut && notice("warn", "Only the beginning is shown. The copy and the download are whole."), sheet);
}

async function convert(file) {
  const [converting, began] = [new AbortController(), performance.now()];
  const remove = () => {
    converting.abort();
    result.remove();
  };
  const body = h("div.stack", loading("Converting…"));
  const result = card(file.name, iconButton("close", "Remove", remove), body);
  // Two files may have one name, which landmarks may not.
  if ([...results.children].some((other) => other.ariaLabel === file.name)) result.role = "group";
  results.prepend(result);
  try {
    const form = uploadForm(file, session.document_megabytes);
    const { markdown } = await api.post("/v1/ai/convert-file", form, { signal: converting.signal });
    showMarkdown(file, markdown, (performance.now() - began) / 1000, result.querySelector(".tools"), body);
  } catch (error) {
    fill(body, failure(error));
  }
}

export default function documentsView() {
  const off = switchedOff("conversion", "Document conversion is off");
  if (off) return page("Documents", [], off);
  const convertAll = (files) => files.forEach(convert);
  const picker = filePicker(convertAll);
  const target = h(
    "button.drop-target",
    { onclick: () => picker.click() },
    h("span.emblem", icon("upload")),
    h("strong", "Drop a file to get its Markdown"),
    h("small", "PDF, Word, PowerPoint, Excel, HTML, mail, a scan or a photo. The file is not kept."),
  );
  return acceptDrops(page("Documents", [], target, picker, results), convertAll);
}
