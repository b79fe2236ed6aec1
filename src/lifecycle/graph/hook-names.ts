import { isWorker, type Hook } from '../../common/hooks.js';
import { UniqueNames } from '../../common/text.js';

/** Keeps the names of an app's hooks distinct within each kind. */
export class HookNames {
  readonly #kinds: Map<Hook['kind'], UniqueNames> = new Map();

  /** Gives the same array if no name was taken already. */
  unique(hooks: readonly Hook[]): readonly Hook[] {
    let renamed: Hook[] | undefined;
    hooks.forEach((hook, index) => {
      // Workers of every kind share one set of names.
      const name = this.#namesOf(isWorker(hook) ? 'background' : hook.kind).take(hook.name);
      if (name === hook.name) return;
      renamed ??= [...hooks];
      renamed[index] = { ...hook, name };
    });
    return renamed ?? hooks;
  }

  #namesOf(kind: Hook['kind']): UniqueNames {
    const known = this.#kinds.get(kind);
    if (known) return known;
    const names = new UniqueNames();
    this.#kinds.set(kind, names);
    return names;
  }
}
