import type { Class, Token } from '../../common/tokens.js';
import { classMarks } from '../../decorators/injection.js';
import { bindingOf, type Binding, type ModuleNode } from '../read/modules.js';
import { isDelay, lifetimeOf, type Registration } from './internals.js';

/** The provider that a registration of the user's container stands for. */
export function bindRegistration(token: Token, registration: Registration, module: ModuleNode): Binding {
  const { provider, instance } = registration;
  const lifetime = lifetimeOf(registration);
  const isMade = instance !== undefined && lifetime === 'singleton';
  const recipe = isMade ? { useValue: instance, hooks: false } : recipeOf(provider);
  return { ...bindingOf(token, recipe, module), tsyringe: { lifetime, registration } };
}

/** tsyringe makes any class, registered or not, for each consumer. That holds here between tsyringe's own classes. */
export function isMadeUnregistered(token: Token, asker: Binding | undefined): token is Class {
  if (typeof token !== 'function' || classMarks(token)?.injectable) return false;
  return asker?.tsyringe !== undefined || isOfTsyringe(asker?.provider) || isOfTsyringe(token);
}

export function bindUnregistered(type: Class, module: ModuleNode): Binding {
  return { ...bindingOf(type, { useClass: type }, module), tsyringe: { lifetime: 'transient' } };
}

/** Whether it is a class that a decorator other than ours has had its parameter types emitted for, or extends one. */
function isOfTsyringe(type: unknown): boolean {
  return typeof type === 'function' && !classMarks(type)?.injectable && Reflect.hasMetadata('design:paramtypes', type);
}

function recipeOf(provider: Registration['provider']): object {
  const { useClass, useToken, useFactory, useValue } = provider;
  if (useToken !== undefined || isDelay(useClass)) return { useExisting: useToken ?? useClass };
  if (useClass !== undefined) return { useClass };
  // Its one parameter is the container, which is no token.
  return useFactory === undefined
    ? { useValue }
    : { useFactory: (...given: unknown[]) => (useFactory as Factory)(...given) };
}

type Factory = (...given: unknown[]) => unknown;
