import type { Hook } from '../common/hooks.js';
import { UniqueNames } from '../common/text.js';

/** Keeps the names of an app's hooks distinct within each kind. */
export class HookNames {
  readonly #kinds: Map<Hook['kind'], UniqueNames> = new Map();

  unique(hooks: readonly Hook[]): Hook[] {
    return hooks.map((hook) => {
      // Both are workers, which share one set of names.
      const kind = hook.kind === 'every' ? 'background' : hook.kind;
      let names = this.#kinds.get(kind);
      if (!names) this.#kinds.set(kind, (names = new UniqueNames()));
      const name = names.take(hook.name);
      return name === hook.name ? hook : { ...hook, name };
    });
  }
}
