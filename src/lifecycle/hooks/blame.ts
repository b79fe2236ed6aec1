import type { Cut, Outcome } from '../../common/events.js';
import type { Hook } from '../../common/hooks.js';
import { USES, type Component } from '../graph/component.js';
import { reachable } from '../graph/schedule.js';

/**
 * Sorts out what went wrong, for the stop's last line. Work that hangs keeps its connections, so the hooks that close
 * them time out too. Those hooks are counted, and not named.
 */
export class Blame {
  /** The causes, earliest first. */
  readonly culprits: string[] = [];
  /** How many shutdown hooks timed out behind a culprit. */
  followers: number = 0;
  /** The providers that may still be in use by code whose halt hook timed out. */
  readonly #inUse: Set<Component> = new Set();
  /** Whether the drain gave up on a request or on tracked work. That work may still use any provider, so it is blamed for any hook that then times out. */
  #hasCutWork: boolean = false;

  noteCut(cut: readonly Cut[]): void {
    // The clean-up of work that was cut has the same name, and may be cut in its turn.
    const known = new Set(this.culprits);
    for (const { kind, name } of cut) {
      if (!known.has(name)) this.culprits.push(name);
      this.#hasCutWork ||= kind !== 'connection';
    }
  }

  noteHook(component: Component | undefined, hook: Pick<Hook, 'kind' | 'name' | 'onlyWaits'>, outcome: Outcome): void {
    const hasTimedOut = outcome === 'timeout';
    if (hasTimedOut && hook.kind === 'shutdown' && this.#mayHaveWaited(component, hook)) this.followers++;
    else this.culprits.push(hook.name);
    if (hasTimedOut && hook.kind === 'halt' && component && !this.#inUse.has(component))
      for (const used of reachable([component], USES)) this.#inUse.add(used);
  }

  #mayHaveWaited(component: Component | undefined, { onlyWaits }: Pick<Hook, 'onlyWaits'>): boolean {
    if (onlyWaits) return this.culprits.length > 0;
    return this.#hasCutWork || (component !== undefined && this.#inUse.has(component));
  }
}
