/** Those who wait for something to change. Whoever changes it calls {@link notify}. */
export class Watchers {
  readonly #looks: Set<() => void> = new Set();

  /** Resolves to the first answer of `look` that is not undefined, now or at a change. It rejects if that throws. */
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
