import { container, injectable } from 'tsyringe';
import { makeClasses } from '../graph.mjs';

/** tsyringe has no lifecycle, so this is the floor: no checks and no deadlines, and hooks in a known good order. */
export function prepare(graph, tally) {
  const classes = makeClasses(graph, ['open', 'close'], tally);
  for (const type of classes) injectable()(type);
  return async () => {
    const child = container.createChildContainer();
    for (const type of classes) child.registerSingleton(type);
    const instances = classes.map((type) => child.resolve(type));
    for (const instance of instances) await instance.open?.();
    return async () => {
      for (const instance of instances.reverse()) await instance.close?.();
    };
  };
}
