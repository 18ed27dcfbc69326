import { recall, remember } from "./memory.js";

export const currentTheme = () => recall("theme") ?? "system";

/** "system", "light" or "dark". */
export function setTheme(theme) {
  remember("theme", theme);
  document.documentElement.dataset.theme = theme;
}

document.documentElement.dataset.theme = currentTheme();
