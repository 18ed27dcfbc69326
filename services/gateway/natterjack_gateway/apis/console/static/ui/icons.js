import { svg } from "../core/dom.js";

const ring = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
const box = (x, y, width, height) =>
  `M${x + 2} ${y}h${width - 4}q2 0 2 2v${height - 4}q0 2-2 2h${4 - width}q-2 0-2-2v${4 - height}q0-2 2-2z`;

// Strokes on a grid of 24.
const PATHS = {
  again: "M19.5 13a7.5 7.5 0 1 1-2.4-6.5L20 9M20 4v5h-5",
  alert: "M12 4 3 19.5h18zM12 10v4.5M12 17v.1",
  attach: "M18 9v6a6 6 0 0 1-12 0V7a4 4 0 0 1 8 0v8a2 2 0 0 1-4 0V8",
  bell: "M4.5 17.5h15L18 14.5V10a6 6 0 0 0-12 0v4.5zM10 20.5h4",
  chart: "M5 20v-7M12 20V4M19 20V9",
  chat: "M6 4.5h12q2.5 0 2.5 2.5v7q0 2.5-2.5 2.5h-7l-4.5 4v-4H6q-2.5 0-2.5-2.5V7q0-2.5 2.5-2.5z",
  check: "m5 12.5 4.5 4.5L19 7.5",
  clock: `${ring(12, 12, 8.5)}M12 7.5V12l3 2`,
  close: "M6 6l12 12M18 6 6 18",
  code: "m8 7-5 5 5 5M16 7l5 5-5 5",
  coin: `${ring(12, 12, 9)}M15 9a3.8 4 0 1 0 0 6M7.5 12H12`,
  copy: `${box(8.5, 8.5, 12, 12)}M4 15V6q0-2 2-2h9`,
  down: "m7 10 5 5 5-5",
  download: "M12 4v11M7.5 11l4.5 4.5 4.5-4.5M5 20h14",
  edit: "M4 20l1-4.5L16 4.5q1-1 2 0L19.5 6q1 1 0 2L8.5 19zM14 6.5l3.5 3.5",
  file: "M7 3h7l5 5v11q0 2-2 2H7q-2 0-2-2V5q0-2 2-2zM14 3v5h5M9 13h6M9 17h4",
  folder: "M3 7q0-2 2-2h4l2.5 2.5H19q2 0 2 2V17q0 2-2 2H5q-2 0-2-2z",
  globe: `${ring(12, 12, 9)}M3 12h18M12 3q-8 9 0 18q8-9 0-18`,
  image: `${box(3.5, 4, 17, 16)}${ring(9, 9.5, 1.4)}M5 19.5l10-8 5.5 4.5`,
  key: `${ring(8, 16, 4)}M11 13l9-9M17 7l3 3M14 10l2 2`,
  leave: "M10 4H6q-2 0-2 2v12q0 2 2 2h4M10 12h10M16 8l4 4-4 4",
  left: "m14 7-5 5 5 5",
  menu: "M4 7h16M4 12h16M4 17h16",
  list: "M9 6h11M9 12h11M9 18h11M4.5 6v.1M4.5 12v.1M4.5 18v.1",
  microphone: "M9 6a3 3 0 0 1 6 0v5a3 3 0 0 1-6 0zM5.5 11a6.5 6.5 0 0 0 13 0M12 17.5V21",
  pin: "M8 3.5h8M9.5 3.5v6L6.5 15h11l-3-5.5v-6M12 15v6",
  plug: "M9 3v4M15 3v4M6 7h12v4a6 6 0 0 1-12 0zM12 17v4",
  plus: "M12 5v14M5 12h14",
  pulse: "M3 12h4l3-7 4 14 3-7h4",
  right: "m10 7 5 5-5 5",
  search: `${ring(10.5, 10.5, 6.5)}M15.5 15.5 20 20`,
  send: "M12 19V5M6 11l6-6 6 6",
  sliders: `M4 7h9M17 7h3M4 17h3M11 17h9${ring(15, 7, 2)}${ring(9, 17, 2)}`,
  speaker: "M4 9.5h3.5L12 5.5v13l-4.5-4H4zM15.5 9q2.5 3 0 6M18.5 6.5q4.5 5.5 0 11",
  stop: box(6.5, 6.5, 11, 11),
  team: `${box(9, 3.5, 6, 6)}${box(3, 14.5, 6, 6)}${box(15, 14.5, 6, 6)}M12 9.5V12M6 14.5V12h12v2.5`,
  trash: "M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13M10 11v5M14 11v5",
  upload: "M12 16V4.5M7.5 9 12 4.5 16.5 9M5 20h14",
  users: `${ring(9, 8, 3.5)}M2.5 20a6.5 5.5 0 0 1 13 0M16 4.7a3.5 3.5 0 0 1 0 6.6M18 15q3.5 1.5 3.5 5`,
};

export function icon(name) {
  return svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: PATHS[name] }));
}
