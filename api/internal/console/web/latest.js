// Keeps a panel's requests in step with the view.

/** Runs a task whenever what it depends on changes, and abandons the one before. */
export class Latest {
  #question = "";
  #version = 0;
  #running = false;
  #abort = new AbortController();
  #timer = 0;
  /** @type {(() => void) | undefined} */
  #again;
  #busy;
  #delay;

  /**
   * @param {HTMLElement | undefined} busy is marked while a new question is being answered.
   * @param {number} [delay] is how long a question must stand before it is asked, in milliseconds.
   */
  constructor(busy, delay = 0) {
    this.#busy = busy;
    this.#delay = delay;
  }

  /**
   * A new question aborts the task under way. A new version of the data waits for it,
   * or a slow read of a dataset that is being written would never finish.
   * @param {unknown[]} question
   * @param {number} version
   * @param {(signal: AbortSignal) => Promise<void>} task must check the signal before it shows anything.
   * @param {(error: unknown) => void} fail
   */
  run(question, version, task, fail) {
    const key = JSON.stringify(question);
    const fresh = key !== this.#question;
    if (!fresh && version === this.#version) return;
    if (!fresh && this.#running) {
      this.#again = () => this.run(question, version, task, fail);
      return;
    }
    this.stop();
    [this.#question, this.#version, this.#running] = [key, version, true];
    if (fresh) this.#busy?.setAttribute("aria-busy", "true");
    const { signal } = this.#abort;
    this.#timer = setTimeout(async () => {
      await task(signal).catch((error) => signal.aborted || fail(error));
      if (signal.aborted) return;
      this.#running = false;
      this.#busy?.removeAttribute("aria-busy");
      this.#again?.();
    }, this.#delay);
  }

  /** Abandons the task and forgets its question. */
  stop() {
    if (!this.#question) return;
    clearTimeout(this.#timer);
    this.#abort.abort();
    [this.#abort, this.#question, this.#running, this.#again] = [new AbortController(), "", false, undefined];
    this.#busy?.removeAttribute("aria-busy");
  }
}
