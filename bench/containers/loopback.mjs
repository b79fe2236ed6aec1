import loopback from '@loopback/core';
import { chains, makeClasses } from '../graph.mjs';

const { Application, asLifeCycleObserver, BindingScope, CoreBindings, CoreTags, inject } = loopback;

/** It runs groups in turn and each group's members together, so there is one group per depth of hooks. */
export function prepare(graph, tally) {
  const classes = makeClasses(graph, ['start', 'stop'], tally);
  for (const { id, needs } of graph) needs.forEach((need, index) => inject(`p${need}`)(classes[id], undefined, index));
  const depths = chains(graph, ({ hooked }) => Number(hooked));
  const orderedGroups = [...new Set(depths)].sort((a, b) => a - b).map((depth) => `g${depth}`);
  return async () => {
    const app = new Application();
    app.bind(CoreBindings.LIFE_CYCLE_OBSERVER_OPTIONS).to({ orderedGroups, parallel: true });
    for (const { id, hooked } of graph) {
      const binding = app.bind(`p${id}`).toClass(classes[id]).inScope(BindingScope.SINGLETON);
      if (hooked) binding.apply(asLifeCycleObserver).tag({ [CoreTags.LIFE_CYCLE_OBSERVER_GROUP]: `g${depths[id]}` });
    }
    await app.start();
    return () => app.stop();
  };
}
