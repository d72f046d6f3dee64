// Builds elements. A string is always a text node: nothing here parses markup.

/** @typedef {Node | string | false | undefined} Child False and undefined are left out. */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function el(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...present(children));
  return element;
}

/** @param {Child[]} children @returns {(Node | string)[]} */
const present = (children) => children.filter((child) => child !== false && child !== undefined);

/**
 * Returns an element of index.html.
 * @template {HTMLElement} [T=HTMLElement]
 * @param {string} id
 * @param {new () => T} [type]
 * @returns {T}
 */
export function byId(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof (type ?? HTMLElement))) throw new Error(`the page has no fitting #${id}`);
  return /** @type {T} */ (element);
}

/**
 * Replaces an element's content. So that a refresh doesn't disturb the user, equal
 * content isn't replaced, and new content inherits the focus and the scroll positions.
 * @param {HTMLElement} parent
 * @param {...Child} children
 */
export function fill(parent, ...children) {
  const next = el("div", "", ...children).childNodes;
  if (next.length === parent.childNodes.length && [...next].every((node, i) => node.isEqualNode(parent.childNodes[i]))) return;
  const controls = () => [.../** @type {NodeListOf<HTMLElement>} */ (parent.querySelectorAll("button, .scroll, .list"))];
  const before = controls().map((control) => ({ focused: control === document.activeElement, top: control.scrollTop, left: control.scrollLeft }));
  parent.replaceChildren(...next);
  controls().slice(0, before.length).forEach((control, i) => {
    const { focused, top, left } = before[i];
    if (top || left) control.scrollTo(left, top);
    if (focused) control.focus({ preventScroll: true });
  });
}

/**
 * `fill` may keep an old button that looks the same, so the action must depend only on what the page shows.
 * @param {string} className
 * @param {() => void} action
 * @param {...Child} children
 * @returns {HTMLButtonElement}
 */
export function button(className, action, ...children) {
  const element = el("button", className, ...children);
  element.type = "button";
  element.addEventListener("click", action);
  return element;
}

/** @param {string} [colour] @returns {HTMLElement} */
export function swatch(colour = "") {
  const element = el("i", "swatch");
  element.style.background = colour;
  return element;
}

/** @param {Child[]} head @param {Child[][]} rows @returns {HTMLElement} */
export function table(head, rows) {
  const cell = (/** @type {Child} */ content) => {
    const td = el("td", "", content);
    if (typeof content === "string" && content.length > 40) td.title = content;
    return td;
  };
  const box = el("div", "scroll", el("table", "",
    el("thead", "", el("tr", "", ...head.map((name) => el("th", "", name)))),
    el("tbody", "", ...rows.map((row) => el("tr", "", ...row.map(cell))))));
  box.tabIndex = 0;
  return box;
}

/** @param {string} text @returns {HTMLElement} */
export const warning = (text) => el("p", "note warn", text);

/** @param {unknown} error @returns {string} */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @param {unknown} error @returns {HTMLElement} */
export function errorNote(error) {
  const note = el("p", "note bad", messageOf(error));
  note.role = "alert";
  return note;
}
