import { Lifecycle } from 'tidewell';
import { node } from '../support/index.js';
import { note } from '../support/story.js';

/** A provider with a consumer of that name, which notes its steps. */
export function consumer(name: string, inject: string[] = [], options = {}) {
  const useFactory = ({ intakes }: Lifecycle) =>
    intakes.add({
      name,
      provider: name,
      open: () => note(`open ${name}`),
      close: () => note(`close ${name}`),
      ...options,
    });
  return { provide: name, useFactory, inject: [Lifecycle, ...inject] };
}

export function database() {
  const state = { isUp: true, runs: 0 };
  return [state, node('db', [], { readiness: () => (state.runs++, state.isUp) })] as const;
}

export const holdsOf = (app) =>
  Object.fromEntries(app.inspect().intakes.map(({ name, heldBy }) => [name, heldBy.join()]));
export const told = (app) =>
  app.eventsOf('hold').map(({ name, held, reason }) => `${name} ${held ? '-' : '+'} ${reason}`);

export const warnings = (app) => app.eventsOf('warning').map(({ message }) => message);
