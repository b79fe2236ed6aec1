import type { Server } from 'node:net';
import { deferred } from '../../common/async/promises.js';
import { privateSymbol } from '../../common/patch/patch.js';
import type { Listeners } from './listeners.js';

type PreClose = (this: object, done?: (error?: Error) => void) => unknown;

/** Finds the symbol of one of Fastify's private properties on an instance, a request or a route. */
export function fastifyKey(target: object, name: string): symbol | undefined {
  return privateSymbol(target, `fastify.${name}`);
}

function privateOf(fastify: object, name: string): unknown {
  const key = fastifyKey(fastify, name);
  return key && Reflect.get(fastify, key);
}

/** Fastify opens one more listener for each further address of `localhost`. */
export function extraServersOf(fastify: object): Server[] {
  return (privateOf(fastify, 'serverBindings') as Server[] | undefined) ?? [];
}

/**
 * Runs Fastify's `preClose` hooks when the listeners close, and resolves when they have ended. Fastify would run them
 * in `close()`, after the drain. That is too late, because these hooks end the connections that the drain waits for.
 */
export function runPreCloseAtDrain(listeners: Listeners, fastify: object, first?: () => unknown): Promise<void> {
  const ended = deferred();
  listeners.addStep("Fastify's preClose hooks", async (report) => {
    await first?.();
    const state = privateOf(fastify, 'state') as { closing?: boolean } | undefined;
    const hooks = state?.closing ? [] : takePreCloseHooks(fastify);
    for (const hook of hooks) await hook().catch(report);
    ended.resolve();
  });
  return ended.promise;
}

/** Removes the `preClose` hooks of an instance and its plugins, and returns them in the order that Fastify runs them. */
function takePreCloseHooks(instance: object): (() => Promise<void>)[] {
  const { preClose = [] } = (privateOf(instance, 'hooks') ?? {}) as { preClose?: PreClose[] };
  const children = (privateOf(instance, 'children') as object[] | undefined) ?? [];
  const own = preClose.splice(0).map((hook) => () => callHook(hook, instance));
  return [...own, ...children.flatMap(takePreCloseHooks)];
}

/** A hook that declares one parameter gets a callback. Any other hook may return a promise. */
async function callHook(hook: PreClose, instance: object): Promise<void> {
  if (hook.length !== 1) {
    await hook.call(instance);
    return;
  }
  await new Promise<void>((resolve, reject) => {
    const result = hook.call(instance, (error) => (error ? reject(error) : resolve()));
    Promise.resolve(result).catch(reject);
  });
}
