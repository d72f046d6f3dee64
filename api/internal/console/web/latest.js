// Keeps a panel's requests in step with the view.

/** Runs a task whenever its inputs change, and aborts the previous task. */
export class Latest {
  #inputs = "";
  #version = 0;
  #running = false;
  #abort = new AbortController();
  #timer = 0;
  /** @type {(() => void) | undefined} */
  #again;
  #busy;
  #delay;

  /**
   * @param {HTMLElement | undefined} busy is marked as busy while a task with new inputs runs.
   * @param {number} [delay] is how long the inputs must stay the same before the task starts, in milliseconds.
   */
  constructor(busy, delay = 0) {
    this.#busy = busy;
    this.#delay = delay;
  }

  /**
   * New inputs abort the running task. A new version of the data waits for that task,
   * or a slow read of a dataset that is being written would never finish.
   * @param {unknown[]} inputs
   * @param {number} version
   * @param {(signal: AbortSignal) => Promise<void>} task must check the signal before it shows anything.
   * @param {(error: unknown) => void} fail
   */
  run(inputs, version, task, fail) {
    const key = JSON.stringify(inputs);
    const fresh = key !== this.#inputs;
    if (!fresh && version === this.#version) return;
    if (!fresh && this.#running) {
      this.#again = () => this.run(inputs, version, task, fail);
      return;
    }
    this.stop();
    [this.#inputs, this.#version, this.#running] = [key, version, true];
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

  /** Aborts the task and forgets its inputs. */
  stop() {
    if (!this.#inputs) return;
    clearTimeout(this.#timer);
    this.#abort.abort();
    [this.#abort, this.#inputs, this.#running, this.#again] = [new AbortController(), "", false, undefined];
    this.#busy?.removeAttribute("aria-busy");
  }
}
