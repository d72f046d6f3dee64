// The SQL editor: a text area that is a combobox. Its own text is transparent, over a coloured copy that also gives it its height.

import { byId, el } from "./dom.js";
import { complete } from "./sqlcomplete.js";
import { tokensOf } from "./sqltext.js";
import { keywords } from "./sqlwords.js";

/** @import {Completion} from "./sqlcomplete.js" */
/** @import {Tables} from "./sqltables.js" */

const keywordSet = new Set(keywords.join(" ").split(" "));
/** A longer text is neither coloured nor completed, so that typing stays quick. */
const maxAnalysed = 20_000;

export class Editor {
  #input = byId("sql-text", HTMLTextAreaElement);
  #copy = byId("sql-colours");
  #list = byId("sql-options");
  /** Whether the list is wanted, even while it has no options yet. @type {"typed" | "asked" | undefined} */
  #wanted;
  /** @type {Completion | undefined} */
  #completion;
  /** The index of the option that Enter takes, or -1. */
  #active = -1;
  #tables;

  /** @param {Tables} tables */
  constructor(tables) {
    this.#tables = tables;
    this.#input.addEventListener("input", (event) => {
      const { inputType, isComposing } = /** @type {InputEvent} */ (event);
      this.#colour();
      // A phone's keyboard composes every word.
      const typing = inputType === "insertText" || isComposing || (inputType === "deleteContentBackward" && this.#wanted);
      this.#offer(typing ? "typed" : undefined);
    });
    this.#input.addEventListener("keydown", (event) => event.isComposing || this.#press(event));
    for (const type of ["blur", "pointerdown"]) this.#input.addEventListener(type, () => this.close());
    this.#list.addEventListener("mousedown", (event) => event.preventDefault()); // the focus stays in the text
  }

  get value() {
    return this.#input.value;
  }

  set value(text) {
    this.#input.value = text;
    this.#colour();
    this.close();
  }

  /** Puts a name at the caret, with a space or a comma before it if it would join another word. @param {string} name */
  insert(name) {
    const { value, selectionStart: start, selectionEnd: end } = this.#input;
    const previous = tokensOf(value.slice(0, start)).find((token) => token.end === start);
    const joins = previous && (previous.kind !== "sign" || previous.text === "*");
    this.replace(start, end, `${joins ? " " : ""}${name}${/^[\w`]/.test(value.slice(end)) ? " " : ""}`);
  }

  /** Replaces a part of the text in a way that can be undone. @param {number} start @param {number} end @param {string} text */
  replace(start, end, text) {
    this.#input.focus();
    this.#input.setSelectionRange(start, end);
    if (!document.execCommand("insertText", false, text)) this.#input.setRangeText(text, start, end, "end");
    this.#colour();
    this.close();
  }

  /** Selects a mistake, and underlines it until the text changes. @param {{start: number, end: number}} place */
  point({ start, end }) {
    this.#colour(start);
    this.#input.focus();
    this.#input.setSelectionRange(start, end);
    this.#copy.querySelector(".mistake")?.scrollIntoView({ block: "nearest" });
  }

  focus() {
    this.#input.focus();
  }

  /** Finds the options again, for fields that have arrived meanwhile. */
  refresh() {
    if (this.#wanted && !this.#completion) this.#offer(this.#wanted);
  }

  close() {
    this.#offer(undefined);
  }

  /** @param {number} [mistake] where the token to underline starts */
  #colour(mistake) {
    const text = this.value;
    let done = 0;
    const parts = (text.length > maxAnalysed ? [] : tokensOf(text)).flatMap(({ kind, text: word, start, end }) => {
      const space = text.slice(done, start);
      const look = kind !== "word" ? kind : keywordSet.has(word.toUpperCase()) ? "keyword" : text[end] === "(" ? "call" : "";
      done = end;
      return [space, el("span", `${look}${start === mistake ? " mistake" : ""}`, word)];
    });
    this.#copy.replaceChildren(...parts, `${text.slice(done)}\n`);
    this.#input.ariaInvalid = String(mistake !== undefined);
  }

  /** Tab isn't handled, so it always leaves the editor. @param {KeyboardEvent} event */
  #press(event) {
    const { key } = event;
    const count = this.#completion?.options.length ?? 0;
    const plain = !(event.ctrlKey || event.metaKey || event.altKey || event.shiftKey);
    if ((event.ctrlKey && key === " ") || (event.altKey && key === "ArrowDown")) this.#offer("asked");
    else if (count && plain && key === "ArrowDown") this.#activate((this.#active + 1) % count);
    else if (count && plain && key === "ArrowUp") this.#activate((Math.max(this.#active, 0) + count - 1) % count);
    else if (count && plain && key === "Enter" && this.#active >= 0) this.#accept(this.#active);
    else if (count && key === "Escape") this.close();
    else {
      if (/^(Arrow|Page|Home|End|Escape)/.test(key)) this.close();
      return;
    }
    event.preventDefault();
  }

  /** @param {"typed" | "asked" | undefined} wanted */
  #offer(wanted) {
    const { value, selectionEnd } = this.#input;
    const completion = wanted && value.length <= maxAnalysed ? complete(value, selectionEnd, this.#tables, wanted === "asked") : undefined;
    [this.#wanted, this.#completion] = [wanted, completion];
    this.#list.replaceChildren(...(completion?.options ?? []).map(({ label, about }, i) => {
      const option = el("li", "", el("span", "", label), el("span", "muted", about));
      Object.assign(option, { id: `sql-option-${i}`, role: "option" });
      option.addEventListener("click", () => this.#accept(i));
      return option;
    }));
    this.#list.hidden = !completion;
    this.#input.ariaExpanded = String(completion !== undefined);
    if (completion) this.#place(completion.start);
    // One letter may be an alias, which Enter must not replace.
    this.#activate(completion && (wanted === "asked" || selectionEnd - completion.start !== 1) ? 0 : -1);
  }

  /** @param {number} index */
  #activate(index) {
    this.#active = index;
    [...this.#list.children].forEach((option, i) => (option.ariaSelected = String(i === index)));
    this.#list.children[index]?.scrollIntoView({ block: "nearest" });
    if (index < 0) this.#input.removeAttribute("aria-activedescendant");
    else this.#input.setAttribute("aria-activedescendant", `sql-option-${index}`);
  }

  /** @param {number} index */
  #accept(index) {
    if (!this.#completion) return;
    const { start, end, options } = this.#completion;
    const { text } = options[index];
    this.replace(start, text.endsWith("(") && this.value[end] === "(" ? end + 1 : end, text);
  }

  /** Puts the list beneath a character. @param {number} offset */
  #place(offset) {
    const [nodes, range] = [document.createTreeWalker(this.#copy, NodeFilter.SHOW_TEXT), new Range()];
    let node = /** @type {Text} */ (nodes.nextNode());
    for (; offset >= node.length; node = /** @type {Text} */ (nodes.nextNode())) offset -= node.length;
    range.setStart(node, offset);
    range.setEnd(node, offset + 1);
    const [character, frame] = [range.getBoundingClientRect(), byId("sql-editor").getBoundingClientRect()];
    const left = Math.max(Math.min(character.left - frame.left - 12, frame.width - this.#list.offsetWidth), 0);
    Object.assign(this.#list.style, { left: `${left}px`, top: `${Math.min(character.bottom, frame.bottom) - frame.top + 4}px` });
  }
}
