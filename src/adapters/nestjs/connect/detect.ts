import { hasMethod } from '../../../container/read/conventions.js';
import type { NestProvider } from '../integration.js';
import type { NestModule } from '../internals.js';

export type PlacedProvider = NestProvider & { readonly module: NestModule };

/** Returns the provider instances that have all of these methods. */
export function withMethods(providers: readonly NestProvider[], methods: readonly string[]): object[] {
  const matches = providers.filter(({ instance }) => methods.every((method) => hasMethod(instance, method)));
  return [...new Set(matches.map(({ instance }) => instance))];
}

/** Turns the result of an integration's `detect` into a list, which is empty if the app does not use the package. */
export function instancesIn(found: unknown): unknown[] {
  return [found].flat().filter(Boolean);
}

export function modulesProviding(providers: readonly PlacedProvider[], instances: readonly unknown[]): NestModule[] {
  return providers.filter(({ instance }) => instances.includes(instance)).map(({ module }) => module);
}
