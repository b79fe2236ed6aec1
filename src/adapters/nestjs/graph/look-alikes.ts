import type { ModulesContainer } from '@nestjs/core';
import { nameOf, type Class } from '../../../common/tokens.js';
import { foreignMarks } from '../../../container/read/foreign.js';
import { classMarks, parameterTypes, type ClassMarks } from '../../../decorators/injection.js';
import { moduleMetadata } from '../../../decorators/module.js';
import { baseOf } from '../../../decorators/read-hooks.js';
import { declaredScopeOf, isFactory, wrappersOf } from '../internals.js';

const FROM_NEST: string = "which NestJS ignores. Import it from '@nestjs/common' instead";

export const WITHOUT_FOR_ROOT: string =
  "Tidewell's LifecycleModule is imported without forRoot(), and so does nothing. Import LifecycleModule.forRoot() in the root module";

/** Tidewell and Nest export decorators of the same names. Returns a warning for each class that relies on one of Tidewell's. */
export function lookAlikesIn(container: ModulesContainer): string[] {
  const warnings = new Set<string>();
  for (const module of container.values()) {
    if (hasIgnoredLists(module.metatype))
      warnings.add(`${module.name} is marked with Tidewell's @Module(), ${FROM_NEST}. Until then the module is empty`);
    for (const wrapper of wrappersOf(module)) {
      const type = wrapper.metatype as Class | null;
      if (!type || isFactory(wrapper)) continue;
      const warning = ignoredScope(type, declaredScopeOf(wrapper)) ?? ignoredInjection(type);
      if (warning) warnings.add(warning);
    }
  }
  return [...warnings];
}

function hasIgnoredLists(type: object): boolean {
  const lists = Object.entries(moduleMetadata(type) ?? {}).filter(
    ([, value]) => Array.isArray(value) && value.length > 0,
  );
  return lists.some(([key]) => !Reflect.hasMetadata(key, type));
}

function optionsOf(marks: ClassMarks | undefined): { scope?: string; inject?: readonly unknown[] } {
  return Object(marks?.options) as object;
}

function ignoredScope(type: object, ofNest: string, owner: object | undefined = type): string | undefined {
  const { scope } = optionsOf(classMarks(owner));
  const base = baseOf(owner);
  if (scope === undefined) return base && ignoredScope(type, ofNest, base);
  if (scope === 'singleton' || ofNest !== 'singleton') return undefined;
  return (
    `${nameOf(type)} is marked with Tidewell's @Injectable({ scope: '${scope}' }), ${FROM_NEST}, with Scope.${scope.toUpperCase()}. ` +
    `Until then one instance is shared by all ${scope === 'request' ? 'requests' : 'consumers'}`
  );
}

/** Checks the class and then its base classes, up to the first whose constructor parameter types Nest knows. */
function ignoredInjection(type: object): string | undefined {
  const marks = classMarks(type);
  const warning = marks && ignoredMarks(type, marks);
  if (warning) return warning;
  const base = baseOf(type);
  return base && !parameterTypes(type) ? ignoredInjection(base) : undefined;
}

function ignoredMarks(type: object, marks: ClassMarks): string | undefined {
  const name = nameOf(type);
  if (marks.misplaced !== undefined)
    return `${name}.${nameOf(marks.misplaced)} is marked with Tidewell's @Inject(), ${FROM_NEST}`;
  const types = parameterTypes(type);
  const ofNest = foreignMarks(type, [])?.parameters ?? [];
  const differs = (token: unknown, index: number): boolean =>
    token !== types?.[index] && !(ofNest[index] && 'token' in ofNest[index]);
  if (optionsOf(marks).inject?.some(differs))
    return `${name} has the inject list of Tidewell's @Injectable(), which NestJS ignores. Mark its parameters with @Inject() from '@nestjs/common' instead`;
  for (const [index, given] of marks.parameters?.entries() ?? []) {
    const place = `Parameter ${index + 1} of ${name} is marked with Tidewell's`;
    if (given?.all && differs(undefined, index))
      return `${place} @InjectAll(), which NestJS ignores. Provide the array from a factory instead`;
    if (given && 'token' in given && differs(given.token, index)) return `${place} @Inject(), ${FROM_NEST}`;
    if (given?.optional && !ofNest[index]?.optional) return `${place} @Optional(), ${FROM_NEST}`;
  }
  return undefined;
}
