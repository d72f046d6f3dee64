// Shell commands to copy.

import { button, el } from "./dom.js";

/** Quotes text as one word for a POSIX shell. @param {string} text @returns {string} */
export const quote = (text) => (/^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

/**
 * Returns the curl command for a request. It refers to the token by its environment variable, and never contains it.
 * @param {URL} url
 * @param {boolean} withToken
 * @param {...string} flags
 * @returns {string}
 */
export function curl(url, withToken, ...flags) {
  const token = withToken ? ["-H", '"Authorization: Bearer $TIMESPLICE_TOKEN"'] : [];
  return ["curl", ...token, ...flags.map(quote), quote(url.href)].join(" ");
}

/** Without HTTPS there is no clipboard, except on localhost. @param {string} text @returns {Promise<boolean>} whether it was copied */
export const toClipboard = async (text) => navigator.clipboard?.writeText(text).then(() => true, () => false) ?? false;

/** Shows commands, a line each, with a button that copies them. @param {...string} lines @returns {HTMLElement} */
export function commandBox(...lines) {
  const text = el("pre", "", lines.join("\n"));
  const copy = button("small", async () => {
    const copied = await toClipboard(lines.join("\n"));
    if (!copied) getSelection()?.selectAllChildren(text);
    copy.textContent = copied ? "Copied" : "Selected";
    setTimeout(() => (copy.textContent = "Copy"), 1500);
  }, "Copy");
  return el("div", "command", text, copy);
}
