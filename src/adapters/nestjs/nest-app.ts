import type { Server } from 'node:net';
import type { ModulesContainer } from '@nestjs/core';

export type NestModule = ModulesContainer extends Map<string, infer M> ? M : never;
export type Wrapper = NestModule['providers'] extends Map<unknown, infer W> ? W : never;

export interface HttpAdapter {
  getType(): string;
  getHttpServer(): Server;
  getInstance(): object;
}

/** The parts of a Nest application, microservice or standalone context that are used here. Many are private to Nest. */
export interface NestApp {
  readonly container: { getModules(): ModulesContainer };
  readonly isInitialized: boolean;
  initializationPromise?: Promise<unknown>;
  init(): Promise<unknown>;
  dispose(): Promise<unknown>;
  unsubscribeFromProcessSignals(): void;
  /** These are an application's. */
  readonly config?: object;
  readonly routesResolver?: { routerExplorer?: { executionContextCreator?: { responseController?: object } } };
  getHttpAdapter?(): HttpAdapter;
  getMicroservices?(): NestApp[];
  /** These are a microservice's. */
  readonly applicationConfig?: object;
  readonly serverInstance?: object;
  registerModules(): Promise<unknown>;
}

export function isContext(app: NestApp): boolean {
  return !app.getHttpAdapter && !app.serverInstance;
}

export function wrappersOf(module: NestModule): Wrapper[] {
  return [...module.providers.values(), ...module.controllers.values(), ...module.injectables.values()];
}

/** The instances of the providers of this class name. Packages are found by name, so that none has to be loaded. */
export function instancesIn<T extends object>(modules: Iterable<NestModule>, className: string): T[] {
  const wrappers = [...modules].flatMap(wrappersOf).filter(({ name }) => name === className);
  return wrappers.flatMap(({ instance }) => (instance as T | undefined) ?? []);
}
