// All use of NestJS's undocumented members is kept in this file.
import type { Server } from 'node:net';
import { Logger } from '@nestjs/common';
import { InitializeOnPreviewAllowlist, NestApplicationContext, NestFactory, type ModulesContainer } from '@nestjs/core';
import { InstanceLoader } from '@nestjs/core/injector/instance-loader.js';
import { TidewellError } from '../../common/errors.js';
import { addTo } from '../../common/maps.js';
import { installedVersion } from '../../common/packages.js';
import { patch, type Around, type Proceed, type Undo } from '../../common/patch/patch.js';
import { listOf } from '../../common/text.js';
import type { Token } from '../../common/tokens.js';
import { checkVersion } from '../../common/versions.js';

export type NestModule = ModulesContainer extends Map<string, infer M> ? M : never;
export type Wrapper = NestModule['providers'] extends Map<unknown, infer W> ? W : never;

export interface HttpAdapter {
  getType(): string;
  getHttpServer(): Server;
  getInstance(): object;
}

/** The public methods of a Nest application, microservice or standalone context. */
export interface NestApp {
  init(): Promise<unknown>;
  getHttpAdapter?(): HttpAdapter;
  getMicroservices?(): NestApp[];
}

export type RouteHandler = (request: unknown, reply: { raw?: object }, next: unknown) => Promise<unknown>;

interface Container {
  getModules(): ModulesContainer;
  getHttpAdapterRef(): unknown;
}

interface PrivateApp {
  readonly container: Container;
  readonly isInitialized: boolean;
  initializationPromise?: Promise<unknown>;
  dispose(): Promise<unknown>;
  /** Only an HTTP application has the next two members. */
  readonly appOptions?: { forceCloseConnections?: boolean };
  readonly routesResolver?: { routerExplorer?: { executionContextCreator?: object } };
  /** A microservice's transport. NestJS 10 names this member `server`. */
  readonly serverInstance?: object;
  readonly server?: object;
  registerModules?(): Promise<unknown>;
}

interface Loader {
  readonly container: Container;
  readonly injector: { options?: { preview?: boolean } };
}

/** The phase in which Nest constructs an app's providers, in `NestFactory.create` or a testing module's `compile`. */
export interface Creation {
  readonly modules: ModulesContainer;
  /** When Nest began to create the app, as a `performance.now()` time. */
  readonly began: number;
  readonly hasHttp: boolean;
  /** Wraps Nest's call of every provider constructor and factory. */
  readonly aroundEach: (around: (wrapper: Wrapper, make: () => Promise<unknown>) => Promise<unknown>) => Undo;
}

const CONTEXT: object = NestApplicationContext.prototype;

// eslint-disable-next-line @typescript-eslint/unbound-method -- It is given its application at the call.
const unwrappedClose: (this: NestApp, signal?: string) => Promise<unknown> = NestApplicationContext.prototype.close;

/** An object of Nest's, its name for the error message, and the members that it must have. */
type Expected = readonly [name: string, target: unknown, ...members: string[]];

function expectAll(rows: readonly Expected[]): void {
  const missing = rows.flatMap(([name, target, ...members]) =>
    members.filter((member) => !(member in Object(target))).map((member) => `${name}.${member}`),
  );
  if (missing.length === 0) return;
  const version = installedVersion('@nestjs/core') ?? 'in this bundle';
  throw new TidewellError(
    'TIDEWELL_UNSUPPORTED_VERSION',
    `LifecycleModule needs ${listOf(missing)}, which @nestjs/core ${version} does not have. Use a version of NestJS that the manual lists.`,
  );
}

/** Throws if the installed NestJS is unsupported, or lacks a private method that the adapter wraps. */
export function checkClasses(): void {
  checkVersion('LifecycleModule', '@nestjs/core');
  expectAll([
    ['NestFactory', NestFactory, 'initialize'],
    ['InstanceLoader', InstanceLoader.prototype, 'createInstancesOfDependencies'],
    [
      'NestApplicationContext',
      CONTEXT,
      'selectContextModule',
      'callInitHook',
      'callBootstrapHook',
      'callDestroyHook',
      'dispose',
    ],
  ]);
}

function checkObjects({ container, injector }: Loader): void {
  const [module] = container.getModules().values();
  const [wrapper] = module?.providers.values() ?? [];
  expectAll([
    ['NestContainer', container, 'getHttpAdapterRef'],
    ['Injector', injector, 'instantiateClass'],
    ['Module', module, 'distance', 'metatype', 'controllers', 'injectables'],
    ['InstanceWrapper', wrapper, 'getCtorMetadata', 'getPropertiesMetadata', 'getEnhancersMetadata'],
    ['InstanceWrapper', wrapper, 'isDependencyTreeStatic', 'getStaticTransientInstances', 'isTransient'],
  ]);
}

/** Wraps the construction of providers for each app that `isOurs` accepts. Previews and lazy modules are skipped. */
export function aroundCreation(
  isOurs: (modules: ModulesContainer) => boolean,
  around: (creation: Creation, proceed: Proceed) => unknown,
): void {
  const beginnings = new WeakMap<object, number>();
  patch(NestFactory, 'initialize', (proceed, [, container]) => {
    beginnings.set(container as object, performance.now());
    return proceed();
  });
  patch<Loader>(InstanceLoader.prototype, 'createInstancesOfDependencies', (proceed, [given], loader) => {
    expectAll([['InstanceLoader', loader, 'container', 'injector']]);
    const { container, injector } = loader;
    const modules = container.getModules();
    const isLazy = given !== undefined && given !== modules;
    if (isLazy || injector.options?.preview || !isOurs(modules)) return proceed();
    checkObjects(loader);
    const aroundEach: Creation['aroundEach'] = (each) =>
      patch(injector, 'instantiateClass', (make, [, wrapper]) =>
        each(wrapper as Wrapper, make as () => Promise<unknown>),
      );
    const began = beginnings.get(container) ?? performance.now();
    return around({ modules, began, hasHttp: !!container.getHttpAdapterRef(), aroundEach }, proceed);
  });
}

/**
 * Calls `made` from the constructor of each Nest app. This reaches microservices without importing
 * `@nestjs/microservices`.
 */
export function onApplication(made: (app: NestApp) => void): void {
  patch<NestApp>(CONTEXT, 'selectContextModule', (proceed, _, app) => {
    made(app);
    return proceed();
  });
}

function privateSide(app: NestApp): PrivateApp {
  return app as NestApp & PrivateApp;
}

export function modulesOf(app: NestApp): ModulesContainer {
  return privateSide(app).container.getModules();
}

export function isInitialised(app: NestApp): boolean {
  return privateSide(app).isInitialized;
}

export function isContext(app: NestApp): boolean {
  return !privateSide(app).registerModules;
}

/** Returns a microservice's transport, or `undefined` for any other kind of app. */
export function transportOf(app: NestApp): object | undefined {
  if (isContext(app) || app.getHttpAdapter) return undefined;
  const { serverInstance, server } = privateSide(app);
  if (!server) expectAll([['NestMicroservice', app, 'serverInstance']]);
  return serverInstance ?? server;
}

/** Initialises a microservice the way its `listen()` does, which is without calling `init()`. */
export async function registerModules(microservice: NestApp): Promise<void> {
  await privateSide(microservice).registerModules?.();
}

/**
 * Passes each route handler through `wrap`. `canReply` says whether the handler may have access to the response object,
 * for example through `@Res()`.
 */
export function aroundHandlers(app: NestApp, wrap: (handler: RouteHandler, canReply: boolean) => RouteHandler): void {
  const creator = privateSide(app).routesResolver?.routerExplorer?.executionContextCreator;
  expectAll([['RouterExecutionContext', creator, 'create']]);
  patch(creator, 'create', (proceed, [instance, , method]) => {
    const parameters = Reflect.getMetadata('__routeArguments__', (instance as object).constructor, String(method)) as
      object | undefined;
    // Keys that begin with 3 to 9 are parameters that cannot reach the response: the body, the query, a header and so
    // on.
    const canReply = Object.keys(parameters ?? {}).some((key) => !/^[3-9]:/.test(key));
    return wrap(proceed() as RouteHandler, canReply);
  });
}

/**
 * Wraps one of Nest's steps: calling every `onModuleInit`, calling every `onApplicationBootstrap`, or closing the
 * servers.
 */
export function aroundStep(app: NestApp, step: 'init' | 'bootstrap' | 'dispose', around: Around): Undo {
  const key = { init: 'callInitHook', bootstrap: 'callBootstrapHook', dispose: 'dispose' }[step];
  return patch(app, key, around);
}

/** Closes an app's servers and clients, and calls no hook. */
export function dispose(app: NestApp): Promise<unknown> {
  return privateSide(app).dispose();
}

/** Calls Nest's original `close()`, which runs Nest's shutdown hooks. */
export function closeWithHooks(app: NestApp, signal: string | undefined): Promise<unknown> {
  // Otherwise Nest would wait for a hanging `init()`, and before version 12 would skip every hook if `init()` had
  // failed.
  privateSide(app).initializationPromise = undefined;
  return unwrappedClose.call(app, signal);
}

/**
 * Whether Nest skips the remaining shutdown hooks after one throws. NestJS 12 does not skip them, and is recognised by
 * `hierarchyLevel`, which older versions lack.
 */
export function givesUpCloseOnError(app: NestApp): boolean {
  const wrappers = [...modulesOf(app).values()].flatMap(wrappersOf);
  return !wrappers.some((wrapper) => 'hierarchyLevel' in wrapper);
}

/** Whether the app has asked for its connections to be closed by force, in Nest's options or in Fastify's. */
export function forcesConnectionsClosed(app: NestApp): boolean {
  const instance = app.getHttpAdapter?.().getInstance() as { initialConfig?: { forceCloseConnections?: unknown } };
  return (
    privateSide(app).appOptions?.forceCloseConnections === true ||
    instance?.initialConfig?.forceCloseConnections === true
  );
}

/** Sorts modules in the order in which Nest calls their hooks. NestJS 10 stops modules in their start order. */
export function inHookOrder(modules: readonly NestModule[], way: 'up' | 'down'): NestModule[] {
  const furthestFirst = modules.toSorted((one, other) => other.distance - one.distance);
  // A bundled app has no package.json to read Nest's version from, and Nest has no API that returns the hook order. So
  // look for the reversal in the source text of Nest's method.
  const reverses = way === 'down' && String(Reflect.get(CONTEXT, 'callDestroyHook')).includes('.reverse(');
  return reverses ? furthestFirst.reverse() : furthestFirst;
}

/**
 * Groups a module's providers that have hooks, in the order in which Nest calls them. Nest calls the hooks of one group
 * concurrently. NestJS 12 groups by dependency depth. The module class always comes last.
 */
export function hookGroupsOf(
  module: NestModule,
  way: 'up' | 'down',
  hasHooks: (wrapper: Wrapper) => boolean,
): Wrapper[][] {
  const own = classWrapperOf(module);
  const byLevel = new Map<number, Wrapper[]>();
  const members = [...module.controllers.values(), ...module.providers.values(), ...module.injectables.values()];
  for (const wrapper of members.filter((member) => member !== own && hasHooks(member))) {
    const { hierarchyLevel: depth } = wrapper as { hierarchyLevel?: number };
    const level = depth === undefined ? Number(wrapper.isTransient) : way === 'up' ? depth : -depth;
    addTo(byLevel, level, wrapper);
  }
  const groups = [...byLevel].sort(([one], [other]) => one - other).map(([, group]) => group);
  return own && hasHooks(own) ? [...groups, [own]] : groups;
}

export function classWrapperOf(module: NestModule): Wrapper | undefined {
  return module.providers.get(module.metatype);
}

export function wrappersOf(module: NestModule): Wrapper[] {
  return [...module.providers.values(), ...module.controllers.values(), ...module.injectables.values()];
}

export function injectedInto(wrapper: Wrapper): Wrapper[] {
  // Despite their types, these getters return undefined when there is nothing to list.
  const parameters = (wrapper.getCtorMetadata() as (Wrapper | undefined)[] | undefined) ?? [];
  const properties = (wrapper.getPropertiesMetadata() as { wrapper: Wrapper }[] | undefined) ?? [];
  const enhancers = (wrapper.getEnhancersMetadata() as Wrapper[] | undefined) ?? [];
  const ofProperties = properties.map((property) => property.wrapper);
  return parameters.concat(ofProperties, enhancers).filter((other) => other !== undefined);
}

/** Nest caches the first result, so do not call this before Nest has added the global enhancers. */
export function isRequestScoped(wrapper: Wrapper): boolean {
  return !wrapper.isDependencyTreeStatic();
}

export function isFactory(wrapper: Wrapper): boolean {
  return !!wrapper.inject;
}

/**
 * Returns the provider's instances that live as long as the app. In a preview, each class has one instance whose
 * constructor has not run.
 */
export function objectsOf(wrapper: Wrapper, { isPreview = false }: { isPreview?: boolean } = {}): object[] {
  if (wrapper.isAlias || isRequestScoped(wrapper)) return [];
  const all: unknown[] =
    wrapper.isTransient && !isPreview
      ? wrapper.getStaticTransientInstances().map((context) => context?.instance)
      : [wrapper.instance];
  return all.filter((instance): instance is object => typeof instance === 'object' && instance !== null);
}

/** Every provider and controller that is an object, with its module. */
export function providersOf(modules: ModulesContainer): { token: Token; instance: object; module: NestModule }[] {
  return [...modules.values()].flatMap((module) =>
    wrappersOf(module)
      .filter(({ isAlias }) => !isAlias)
      .map(({ token, instance }) => ({ token: token as Token, instance: instance as object, module }))
      .filter(({ instance }) => typeof instance === 'object' && instance !== null),
  );
}

/** Calls `found` with each app's module container before Nest scans it, so the caller has it even if the scan fails. */
export function onModules(found: (modules: ModulesContainer) => void): void {
  patch(NestFactory, 'initialize', (proceed, [, container]) => {
    found((container as Container).getModules());
    return proceed();
  });
}

/** Disables Nest's allowlist, through which some packages have themselves constructed and initialised in a preview. */
export function constructNothingInPreviews(): void {
  patch(InitializeOnPreviewAllowlist, 'has', () => false);
}

/** Calls `write` with the `bufferLogs` buffer detached, so that the log lines appear immediately. */
export function unbuffered(write: () => unknown): unknown {
  if (!Reflect.get(Logger, 'isBufferAttached')) return write();
  Logger.detachBuffer();
  try {
    return write();
  } finally {
    Logger.attachBuffer();
  }
}

/** The scope that the provider itself declares. Nest's enum numbers them in this order. */
export function declaredScopeOf({ scope }: Wrapper): string {
  return ['singleton', 'transient', 'request'][scope ?? 0] ?? 'singleton';
}
