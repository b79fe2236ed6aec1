/** Lets callers wait for a condition on some state. The code that changes the state calls {@link notify}. */
export class Watchers {
  readonly #looks: Set<() => void> = new Set();

  /**
   * Calls `look` now and at each `notify()`, and resolves to its first result other than undefined. Rejects if `look`
   * throws.
   */
  until<T>(look: () => T | undefined): Promise<T> {
    return new Promise((resolve, reject) => {
      const lookAgain = (): void => {
        try {
          const answer = look();
          if (answer === undefined) return;
          resolve(answer);
        } catch (error) {
          // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- It passes on what was thrown.
          reject(error);
        }
        this.#looks.delete(lookAgain);
      };
      this.#looks.add(lookAgain);
      lookAgain();
    });
  }

  notify(): void {
    if (this.#looks.size === 0) return;
    for (const look of this.#looks) look();
  }
}
