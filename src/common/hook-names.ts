import { isWorker, type Hook } from './hooks.js';
import { UniqueNames } from './text.js';

/** Keeps the names of an app's hooks distinct within each kind. */
export class HookNames {
  readonly #kinds: Map<Hook['kind'], UniqueNames> = new Map();

  unique(hooks: readonly Hook[]): Hook[] {
    return hooks.map((hook) => {
      // Workers of every kind share one set of names.
      const name = this.#namesOf(isWorker(hook) ? 'background' : hook.kind).take(hook.name);
      return name === hook.name ? hook : { ...hook, name };
    });
  }

  #namesOf(kind: Hook['kind']): UniqueNames {
    const known = this.#kinds.get(kind);
    if (known) return known;
    const names = new UniqueNames();
    this.#kinds.set(kind, names);
    return names;
  }
}
