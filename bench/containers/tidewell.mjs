import { createApp, Injectable, Module, OnShutdown, OnStart } from '../../dist/index.mjs';
import { makeClasses, makeModules } from '../graph.mjs';

export function prepare(graph, tally) {
  const classes = makeClasses(graph, ['open', 'close'], tally);
  for (const [id, type] of classes.entries()) {
    for (const [decorate, key] of graph[id].hooked
      ? [
          [OnStart, 'open'],
          [OnShutdown, 'close'],
        ]
      : []) {
      decorate(type.prototype, key, Object.getOwnPropertyDescriptor(type.prototype, key));
    }
    Injectable()(type);
  }
  const root = makeModules(graph, classes, Module);
  return async () => {
    const app = createApp(root, { logger: false, drainDelay: 0 });
    await app.start();
    return () => app.stop();
  };
}
