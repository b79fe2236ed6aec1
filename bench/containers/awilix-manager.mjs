import { asFunction, createContainer } from 'awilix';
import { AwilixManager } from 'awilix-manager';
import { chains, makeClasses } from '../graph.mjs';

/** It orders by priority, so each provider is given its depth. Its `nonBlocking` would give up the order. */
export function prepare(graph, tally) {
  const classes = makeClasses(graph, ['open', 'close'], tally);
  const depths = chains(graph, () => 1);
  return async () => {
    const diContainer = createContainer();
    for (const { id, needs, hooked } of graph) {
      const hooks = {
        asyncInit: 'open',
        asyncDispose: 'close',
        asyncInitPriority: depths[id],
        asyncDisposePriority: -depths[id],
      };
      const make = (cradle) => new classes[id](...needs.map((need) => cradle[`p${need}`]));
      diContainer.register(`p${id}`, asFunction(make, { lifetime: 'SINGLETON', ...(hooked && hooks) }));
    }
    const manager = new AwilixManager({ diContainer, asyncInit: true, asyncDispose: true });
    await manager.executeInit();
    return () => manager.executeDispose();
  };
}
