import type { ModulesContainer } from '@nestjs/core';
import { listOf } from '../../../common/text.js';
import type { NestPlan } from '../../../inspect/nest-plan.js';
import { callsBeforeListenersClose, unknownPackages } from '../app/differences.js';
import { importsUs } from '../app/wrap-nest.js';
import { instancesIn, modulesProviding, withMethods } from '../connect/detect.js';
import { callsOf, type Way } from '../graph/nest-calls.js';
import type { NestGraph } from '../graph/read-graph.js';
import type { IntegrationApp } from '../integration.js';
import { BUILT_IN_INTEGRATIONS } from '../integrations/index.js';
import { providersOf, type NestModule } from '../internals.js';

/** Modules that create a database connection in a factory. A preview runs no factories, so they are matched by name. */
const STORES: RegExp = /^(TypeOrm|Mongoose|Sequelize|MikroOrm)CoreModule$/;

/** Builds the NestJS part of the `tidewell check` report. `moved` names the Nest hooks that run among Tidewell's. */
export function planOf(container: ModulesContainer, graph: NestGraph, moved: readonly string[]): NestPlan {
  const providers = providersOf(container);
  const find = (...methods: string[]): object[] => withMethods(providers, methods);
  const app = { providers, find, transports: [] } as unknown as IntegrationApp;
  const packages = BUILT_IN_INTEGRATIONS.map((integration) => ({
    integration,
    found: instancesIn(integration.detect(app)),
  })).filter(({ found }) => found.length > 0);
  const found = packages.flatMap((each) => each.found);
  const known = new Set(modulesProviding(providers, found));
  const namesOf = (way: Way): string[] => callsOf(graph, way).map(({ name }) => name);
  const hasTerminus = packages.some(({ integration }) => integration.name === '@nestjs/terminus');
  return {
    start: namesOf('up'),
    stop: namesOf('down'),
    drained: [
      ...(graph.modules.some(({ controllers }) => controllers.size > 0) ? ["the controllers' requests"] : []),
      ...(providers.some(({ instance }) => handlesMessages(instance))
        ? ['the transports that the entry point connects']
        : []),
      ...packages.map(({ integration: { name, preview } }) =>
        [name, listOf(preview?.(app) ?? [], Infinity)].filter(Boolean).join(': '),
      ),
    ],
    notDrained: unknownPackages(graph, known).map(
      (name) => `${name} finds providers by discovery, and no built-in integration knows it`,
    ),
    readiness: [
      ...readinessOf(graph),
      ...(hasTerminus ? ['The checks of @nestjs/terminus are not run by /readyz'] : []),
    ],
    differences: differencesOf(container, graph, known, moved),
  };
}

function handlesMessages(instance: object): boolean {
  return Object.values(Object.getOwnPropertyDescriptors(Object.getPrototypeOf(instance) ?? {})).some(
    ({ value }) => typeof value === 'function' && Reflect.hasMetadata('microservices:pattern', value as object),
  );
}

function readinessOf({ components, modules }: NestGraph): string[] {
  const probes = components.flatMap((component) => component.hooksOf('readiness')).map(({ name }) => name);
  const stores = modules.flatMap(({ name }) => STORES.exec(name)?.[1] ?? []);
  return [
    probes.length > 0 ? `Probes: ${listOf(probes, Infinity)}` : 'No provider has a @ReadinessProbe',
    ...(stores.length > 0 ? [`Only with health: { discover: true } is this probed: ${listOf(stores)}`] : []),
    'This check cannot see stores that a factory or a constructor creates. The app logs the stores that it finds when it starts',
  ];
}

function differencesOf(
  container: ModulesContainer,
  graph: NestGraph,
  packages: ReadonlySet<NestModule>,
  moved: readonly string[],
): string[] {
  return [
    ...(importsUs(container) ? [] : ['Nothing yet: LifecycleModule.forRoot() is not imported. With it:']),
    'A signal or a crash stops the app in order, within a time limit. Running work ends before the destroy methods',
    ...callsBeforeListenersClose(graph, packages).map(
      (name) => `${name} runs after the listeners have closed. If it waits for a load balancer, set drainDelay instead`,
    ),
    ...(moved.length > 0 ? [`These run among Tidewell's hooks, as listed above: ${listOf(moved, Infinity)}`] : []),
  ];
}
