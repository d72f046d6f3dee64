// The light and dark themes, and the stylesheet's colours for the canvas.

import { byId, el } from "./dom.js";

const names = /** @type {const} */ ([
  "card", "sunken", "line", "grid", "text", "muted", "accent", "on-accent", "wash", "shard", "bar",
  "good", "good-soft", "warn", "warn-soft", "bad", "bad-soft", "depth-1", "depth-2", "depth-3", "depth-4",
]);

/** @typedef {Record<typeof names[number], string> & {series: string[]}} Palette */

const seriesColours = 8;

/** Returns the CSS colour of the i-th series. @param {number} i @returns {string} */
export const seriesColour = (i) => `var(--series-${i % seriesColours})`;

/** @returns {Palette} */
export function readPalette() {
  // A CSS variable's value is still light-dark(…). It is resolved only when a property uses it.
  const probe = document.body.appendChild(el("span", ""));
  const resolve = (/** @type {string} */ colour) => {
    probe.style.color = colour;
    return getComputedStyle(probe).color;
  };
  const colours = Object.fromEntries(names.map((name) => [name, resolve(`var(--${name})`)]));
  const series = Array.from({ length: seriesColours }, (_, i) => resolve(seriesColour(i)));
  probe.remove();
  return /** @type {Palette} */ ({ ...colours, series });
}

/** Follows the system's theme until the user picks the other. @param {() => void} changed */
export function followTheme(changed) {
  const key = "timesplice.theme";
  const system = matchMedia("(prefers-color-scheme: dark)");
  const toggle = byId("theme");
  let chosen = "";
  try {
    chosen = localStorage.getItem(key) ?? "";
  } catch {
    // Without storage, there is no saved choice.
  }
  const dark = () => (chosen ? chosen === "dark" : system.matches);
  const apply = () => {
    document.documentElement.dataset.theme = chosen;
    toggle.textContent = dark() ? "Light" : "Dark";
    toggle.ariaLabel = `Switch to the ${toggle.textContent.toLowerCase()} theme`;
    changed();
  };
  toggle.addEventListener("click", () => {
    chosen = dark() !== system.matches ? "" : dark() ? "light" : "dark";
    apply();
    try {
      localStorage.setItem(key, chosen);
    } catch {
      // Without storage, the choice is lost on reload.
    }
  });
  system.addEventListener("change", apply);
  apply();
}
