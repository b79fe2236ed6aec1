import type { Hook } from '../../common/hooks.js';
import { attemptsOf, sorted, UP, type Component } from '../../lifecycle/index.js';

/** How long the start takes if every hook and factory uses all the time that its own `timeout` and `retry` allow. */
export function longestStart(components: readonly Component[]): number {
  const order = sorted(components, UP);
  const longestPath = (timeOf: (hook: Hook) => number | undefined): number => {
    const ends = new Map<Component, number>();
    for (const component of order) {
      const began = largest(component.dependencies.map((dependency) => ends.get(dependency) ?? 0));
      const times = component.hooks
        .concat(component.factory ?? [])
        .map((hook) => timeOf(hook) ?? 0)
        .filter(Number.isFinite);
      ends.set(
        component,
        times.reduce((sum, time) => sum + time, began),
      );
    }
    return largest([...ends.values()]);
  };
  return (
    longestPath((hook) => (hook.kind === 'construct' ? allAttempts(hook) : 0)) +
    longestPath((hook) => (hook.kind === 'start' ? allAttempts(hook) : 0)) +
    longestPath(({ kind, settings }) => (kind === 'launch' ? 0 : settings.readyTimeout)) +
    longestPath(({ kind, settings }) => (kind === 'ready' ? settings.timeout : 0))
  );
}

function allAttempts({ settings }: Hook): number {
  return (settings.timeout ?? 0) * attemptsOf(settings);
}

function largest(times: readonly number[]): number {
  return times.reduce((longest, time) => Math.max(longest, time), 0);
}
