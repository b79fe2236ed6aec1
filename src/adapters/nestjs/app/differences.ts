import type { Runtime } from '../../../app/runtime.js';
import { listOf } from '../../../common/text.js';
import { hasMethod } from '../../../container/read/conventions.js';
import { modulesThatFind } from '../graph/discovery-order.js';
import { componentsOf, type NestGraph } from '../graph/read-graph.js';
import { wrappersOf, type NestModule } from '../internals.js';

/** Names the app's own `beforeApplicationShutdown` methods, which plain Nest calls while it is still listening. */
export function callsBeforeListenersClose(graph: NestGraph, packages: ReadonlySet<NestModule>): string[] {
  const ofPackages = componentsOf(graph, [...packages].flatMap(wrappersOf));
  const hasHook = (object: object): boolean => hasMethod(object, 'beforeApplicationShutdown');
  return graph.components
    .filter((component) => graph.objects.get(component)?.some(hasHook) && !ofPackages.includes(component))
    .map(({ name }) => `${name}.beforeApplicationShutdown`);
}

/**
 * Names the package modules that have no integration, use discovery and have a shutdown hook. Such a package probably
 * delivers work to the app's providers.
 */
export function unknownPackages(graph: NestGraph, packages: ReadonlySet<NestModule>): string[] {
  const finders = modulesThatFind(graph, { modules: packages });
  return [...new Set(finders.filter(({ isPackage }) => isPackage).map(({ module }) => module.name))];
}

/** Nest keeps its listeners open through `beforeApplicationShutdown`, and many apps wait there for their load balancer. */
export function warnOfOwnDelay(
  { options, events, providers }: Runtime,
  graph: NestGraph,
  packages: ReadonlySet<NestModule>,
): void {
  const names = callsBeforeListenersClose(graph, packages);
  const keepsServing = providers.all.some(({ hooks }) => hooks.some(({ settings }) => settings.keepServing));
  if (names.length === 0 || options.drainDelay !== undefined || keepsServing) return;
  events.warn(
    `${listOf(names)} will run after the listeners have closed, whereas plain NestJS keeps them open. ` +
      "If it waits for a load balancer, move that wait to LifecycleModule.forRoot({ drainDelay: '5s' }), or to a method " +
      'marked @OnDrain({ keepServing: true }). If not, set drainDelay: 0',
  );
}

export function warnOfUnknownPackages({ events }: Runtime, graph: NestGraph, packages: ReadonlySet<NestModule>): void {
  const names = unknownPackages(graph, packages);
  if (names.length === 0) return;
  events.warn(
    `The work that ${listOf(names)} may bring to your providers is not drained, because no integration covers it. The module stops before ` +
      `your providers do. Wrap its handlers in lifecycle.track(), or add an integration. If the module brings no work, set disable: ['${names[0]}']`,
  );
}
