import type { Class, Token } from '../../common/tokens.js';
import { classMarks } from '../../decorators/injection.js';
import { bindingOf, type Binding, type ModuleNode } from '../read/modules.js';
import { isDelay, lifetimeOf, type Registration } from './internals.js';

/** Converts a registration of the user's tsyringe container to a binding. */
export function bindRegistration(token: Token, registration: Registration, module: ModuleNode): Binding {
  const { provider, instance } = registration;
  const lifetime = lifetimeOf(registration);
  const isMade = instance !== undefined && lifetime === 'singleton';
  const recipe = isMade ? { useValue: instance, hooks: false } : recipeOf(provider);
  return { ...bindingOf(token, recipe, module), tsyringe: { lifetime, registration } };
}

/**
 * Whether to create an unregistered class as a transient, as tsyringe does. This applies only if the class or its
 * consumer is tsyringe's, and the class lacks Tidewell's `@Injectable`.
 */
export function isMadeUnregistered(token: Token, asker: Binding | undefined): token is Class {
  if (typeof token !== 'function' || classMarks(token)?.injectable) return false;
  return asker?.tsyringe !== undefined || isOfTsyringe(asker?.provider) || isOfTsyringe(token);
}

export function bindUnregistered(type: Class, module: ModuleNode): Binding {
  return { ...bindingOf(type, { useClass: type }, module), tsyringe: { lifetime: 'transient' } };
}

/** Whether a class looks like tsyringe's: it has or inherits parameter metadata, but lacks Tidewell's `@Injectable`. */
function isOfTsyringe(type: unknown): boolean {
  return typeof type === 'function' && !classMarks(type)?.injectable && Reflect.hasMetadata('design:paramtypes', type);
}

function recipeOf(provider: Registration['provider']): object {
  const { useClass, useToken, useFactory, useValue } = provider;
  if (useToken !== undefined || isDelay(useClass)) return { useExisting: useToken ?? useClass };
  if (useClass !== undefined) return { useClass };
  // The wrapper has a `length` of 0, so that the factory's container parameter is not taken for a missing dependency.
  return useFactory === undefined
    ? { useValue }
    : { useFactory: (...given: unknown[]) => (useFactory as Factory)(...given) };
}

type Factory = (...given: unknown[]) => unknown;
