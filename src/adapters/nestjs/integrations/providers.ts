import { MetadataScanner } from '@nestjs/core';
import type { Intake, Token } from '../../../index.js';
import type { IntegrationApp, NestProvider } from '../integration.js';

/** The providers whose class has a decorator's metadata under `key`. */
export function markedProviders({ providers }: Pick<IntegrationApp, 'providers'>, key: string): NestProvider[] {
  return providers.filter(({ instance }) => {
    const type: unknown = (Object.getPrototypeOf(instance) as object | null)?.constructor;
    return typeof type === 'function' && Reflect.hasMetadata(key, type);
  });
}

/** The queues that the classes with a decorator's metadata under `key` name. */
export function queuesOf(app: Pick<IntegrationApp, 'providers'>, key: string): string[] {
  const optionsOf = ({ instance }: NestProvider): { name?: string } =>
    Reflect.getMetadata(key, instance.constructor) as object;
  return markedProviders(app, key).map((provider) => `queue:${optionsOf(provider).name ?? 'default'}`);
}

export interface Method {
  readonly key: string;
  /** `Class.method`. */
  readonly name: string;
  readonly value: object;
}

export function methodsOf(instance: object): Method[] {
  const prototype = Object.getPrototypeOf(instance) as Record<string, object> | null;
  return new MetadataScanner()
    .getAllMethodNames(prototype)
    .map((key) => ({ key, name: methodName(instance, key), value: prototype?.[key] as object }));
}

export function methodName(instance: unknown, key: unknown): string {
  return `${(instance as object).constructor.name}.${String(key)}`;
}

export function tokenOf({ providers }: IntegrationApp, instance: unknown): Token | undefined {
  return providers.find((provider) => provider.instance === instance)?.token;
}

/** Has a stop wait for the methods of these providers that listen for a queue's events. */
export function followListeners(
  app: IntegrationApp,
  name: string,
  providers: readonly NestProvider[],
  keys: readonly string[],
): void {
  const listeners = providers.flatMap(({ instance }) =>
    methodsOf(instance)
      .filter(({ value }) => keys.some((key) => Reflect.hasMetadata(key, value)))
      .map((method) => ({ instance, ...method })),
  );
  if (listeners.length === 0) return;
  const intake = app.intake({ name, handover: true });
  for (const { instance, key, name } of listeners)
    app.patch(instance, key, (proceed) => countResult(intake, name, proceed()));
}

/** Has a stop wait for a call's result, if that is a promise. Any other is passed on as it is. */
export function countResult(intake: Intake, name: string, result: unknown): unknown {
  return result instanceof Promise ? result.finally(intake.begin(name)) : result;
}
