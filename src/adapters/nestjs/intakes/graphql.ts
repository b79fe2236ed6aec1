import { expectMethods, patch } from '../../../common/patch/patch.js';
import { instancesIn } from '../internals.js';
import { Calls } from './calls.js';
import type { Link } from './link.js';

/** Counts the calls of resolvers, so that a subscription's socket stays open while an operation on it is running. */
export function connect({ runtime, modules, overSockets }: Link): void {
  const [creator] = instancesIn(modules, 'ExternalContextCreator');
  expectMethods(creator, 'create');
  const calls = new Calls(runtime, { name: 'a GraphQL operation', feed: 'pushed' });
  overSockets.push(calls);
  patch(creator, 'create', (proceed, args) => {
    const resolver = proceed() as (...given: unknown[]) => unknown;
    if (!args.includes('graphql')) return resolver;
    const [instance, , method] = args as [object, unknown, string];
    const name = `${instance.constructor.name}.${method}`;
    return (...given: unknown[]) => calls.count(name, resolver(...given));
  });
}
