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

/** Returns the intake names of the queues that are named in the class metadata under `key`. */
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

/**
 * Makes the shutdown wait for these providers' queue event listeners: the methods with metadata under any of `keys`.
 */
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

/** Makes the shutdown wait for `result` if it is a promise. Any other value is returned unchanged. */
export function countResult(intake: Intake, name: string, result: unknown): unknown {
  return result instanceof Promise ? result.finally(intake.begin(name)) : result;
}
