import type { Server } from 'node:net';
import type { ModulesContainer } from '@nestjs/core';
import { attempt } from '../../../common/async/promises.js';
import { messageOf } from '../../../common/errors.js';
import type { Proceed, Undo } from '../../../common/patch/patch.js';
import { extraServersOf, runPreCloseAtDrain } from '../../../servers/fastify.js';
import { HealthRoutes } from '../app/routes.js';
import type { KnownPackages } from '../graph/discovery-order.js';
import {
  aroundStep,
  configOf,
  transportOf,
  wrappersOf,
  type HttpAdapter,
  type NestApp,
  type NestModule,
} from '../internals.js';
import { connectControllers } from './controllers.js';
import type { Link } from './link.js';
import { Upgrades } from './upgrades.js';

interface Package {
  readonly name: string;
  /** A module with a provider of this class name is the package's. */
  readonly module: string;
  readonly provider: string;
  readonly load: () => Promise<{ connect: (link: Link) => void }>;
}

const PACKAGES: readonly Package[] = [
  { name: '@nestjs/bullmq', module: 'BullModule', provider: 'BullRegistrar', load: () => import('./bullmq.js') },
  { name: '@nestjs/bull', module: 'BullModule', provider: 'BullExplorer', load: () => import('./bull.js') },
  {
    name: '@nestjs/schedule',
    module: 'ScheduleModule',
    provider: 'SchedulerRegistry',
    load: () => import('./schedule.js'),
  },
  {
    name: '@nestjs/event-emitter',
    module: 'EventEmitterModule',
    provider: 'EventSubscribersLoader',
    load: () => import('./event-emitter.js'),
  },
  {
    name: '@nestjs/terminus',
    module: 'TerminusModule',
    provider: 'HealthCheckService',
    load: () => import('./terminus.js'),
  },
  {
    name: '@nestjs/graphql',
    module: 'GraphQLModule',
    provider: 'GraphQLSchemaHost',
    load: () => import('./graphql.js'),
  },
];

/** The first row that fits. `@nestjs/bullmq` has a `BullExplorer` too. */
function packageOf(module: NestModule): Package | undefined {
  return PACKAGES.find(
    (row) => module.name === row.module && wrappersOf(module).some(({ name }) => name === row.provider),
  );
}

function isGateway({ metatype }: { metatype: unknown }): boolean {
  return typeof metatype === 'function' && Reflect.hasMetadata('websockets:is_gateway', metatype);
}

/** Finds what brings work into a Nest app, and makes an intake of each. */
export class NestIntakes {
  readonly #needs: Pick<Link, 'runtime' | 'gate' | 'known'> & { modules: ModulesContainer };
  readonly #shared: Pick<Link, 'eventBuses' | 'overSockets'> = { eventBuses: new Map(), overSockets: [] };
  readonly #upgrades: Upgrades;
  readonly #undo: Undo[] = [];
  readonly #prepared: WeakSet<object> = new WeakSet();
  readonly #routes: WeakMap<HttpAdapter, HealthRoutes> = new WeakMap();

  constructor(needs: Pick<Link, 'runtime' | 'gate' | 'known'> & { modules: ModulesContainer }) {
    this.#needs = needs;
    this.#upgrades = new Upgrades(needs.runtime, this.#shared.overSockets);
  }

  get #link(): Link {
    return { ...this.#needs, ...this.#shared, modules: [...this.#needs.modules.values()] };
  }

  /** Comes before any hook. */
  async connectPackages(): Promise<KnownPackages> {
    const link = this.#link;
    const known: KnownPackages = { modules: new Set(), eventBuses: link.eventBuses };
    for (const row of PACKAGES) {
      const own = link.modules.filter((module) => packageOf(module) === row);
      if (own.length === 0) continue;
      const isConnected = await this.#connect(row.name, async () => (await row.load()).connect(link));
      if (isConnected) for (const module of own) known.modules.add(module);
    }
    return known;
  }

  /** Comes before Nest initialises an application or a microservice. */
  async prepare(app: NestApp): Promise<void> {
    const http = app.getHttpAdapter?.();
    if (this.#prepared.has(http ?? app)) return;
    this.#prepared.add(http ?? app);
    const link = this.#link;
    if (http) {
      const routes = new HealthRoutes(link.runtime, http);
      this.#routes.set(http, routes);
      this.#serve(http.getHttpServer(), routes);
      aroundStep(app, 'bootstrap', (proceed) => attempt(proceed).then(() => routes.addToFastify()));
      if (http.getType() === 'fastify') this.#runPreCloseAtDrain(http.getInstance());
      await this.#connect('The router of @nestjs/core', () => connectControllers(link, app));
    }
    const config = configOf(app);
    const gateways = link.modules.flatMap(wrappersOf).filter(isGateway);
    if (!config || gateways.length === 0) return;
    await this.#connect('@nestjs/websockets', async () => {
      const { connectGateways } = await import('./gateways.js');
      connectGateways(link, { config, gateways, serve: (server) => this.#serve(server) });
    });
  }

  /** Calls Nest's `listen`, and drains what it opens. */
  async listen(app: NestApp, proceed: Proceed): Promise<unknown> {
    const transport = transportOf(app);
    if (transport && !this.#prepared.has(transport)) {
      this.#prepared.add(transport);
      const { connectTransport } = await import('./transport.js');
      await this.#connect('@nestjs/microservices', () => connectTransport(this.#link, transport));
    }
    const result = await proceed();
    const http = app.getHttpAdapter?.();
    if (!http || this.#needs.runtime.servers.closing.aborted) return result;
    for (const server of extraServersOf(http.getInstance())) this.#serve(server, this.#routes.get(http));
    return result;
  }

  letGo(): void {
    for (const undo of this.#undo.splice(0)) undo();
    this.#needs.runtime.listeners.letGo();
  }

  #serve(server: Server, routes?: HealthRoutes): void {
    if (this.#prepared.has(server)) return;
    this.#prepared.add(server);
    if (routes) this.#undo.push(routes.mount(server));
    this.#needs.runtime.servers.manage(server);
    this.#upgrades.watch(server);
  }

  /** Such a hook would close the sockets of gateways and subscriptions under their operations, so those go first. */
  #runPreCloseAtDrain(fastify: object): void {
    const first = (): unknown => this.#shared.overSockets.length > 0 && this.#upgrades.ended();
    void runPreCloseAtDrain(this.#needs.runtime.servers.listeners, fastify, first);
  }

  async #connect(name: string, connect: () => unknown): Promise<boolean> {
    try {
      await connect();
      return true;
    } catch (error) {
      const effect = "Its work is not drained, and it stops in Nest's own order. Use a version that the manual lists";
      this.#needs.runtime.events.warn(`${name} is not as Tidewell expects: ${messageOf(error)}. ${effect}`);
      return false;
    }
  }
}
