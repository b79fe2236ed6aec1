// Detects wiring that is probably wrong. These checks are heuristics, so they only produce warnings.
import { nameOf, type Class } from '../../common/tokens.js';
import { baseOf } from '../../decorators/read-hooks.js';

/** The values that a compiler emits as metadata for types that are not classes, such as interfaces and primitives. */
const ERASED: ReadonlySet<unknown> = new Set([
  Object,
  Function,
  String,
  Number,
  Boolean,
  Array,
  Symbol,
  BigInt,
  Promise,
]);

/**
 * Parameter names that libraries use for optional settings, as in pg's `Pool`, ioredis and Prisma's minified client.
 */
const SETTINGS: RegExp = /^(options|opts|optionsArg|arg1|[a-z])$/;

export function isClassType(type: unknown): type is Class {
  return typeof type === 'function' && !ERASED.has(type);
}

function sourceOf(type: object): string {
  return Function.prototype.toString.call(type);
}

/** Whether a subclass passes all its arguments to its base class: it has no constructor, or calls `super(...args)`. */
export function forwardsArguments(type: Class): boolean {
  if (type.length > 0 || !baseOf(type)) return false;
  const given = /\bsuper\s*\(([^)]*)\)/.exec(sourceOf(type))?.[1];
  return given === undefined || /^\s*\.\.\.[\w$]+\s*$/.test(given);
}

/** Returns a warning if a class with no known dependencies inherits a constructor that takes parameters. */
export function inheritedParameters(type: Class): string | undefined {
  let owner = type;
  while (forwardsArguments(owner)) owner = baseOf(owner) as Class;
  if (owner.length === 0) return undefined;
  // Node's own bases, such as EventEmitter and the streams, are functions and not classes.
  const parameter = /^class\b[^]*?\bconstructor\s*\(\s*([\w$]*)/.exec(sourceOf(owner))?.[1];
  if (parameter === undefined || SETTINGS.test(parameter)) return undefined;
  const [name, base] = [nameOf(type), nameOf(owner)];
  return (
    `${name} inherits the constructor of ${base}, whose parameters are unknown and so get undefined. Mark ${base} @Injectable(), ` +
    `or mark ${name} @Injectable({ inject: [...] }). If the constructor needs no arguments, leave that list empty`
  );
}

/** Returns a warning if an `inject` list does not match the types of the constructor's parameters. */
export function misfitOfInjectList(
  owner: Class,
  tokens: readonly unknown[],
  types: readonly unknown[],
): string | undefined {
  const isSwapped = (type: Class): boolean =>
    tokens.some((token, at) => isKindOf(token, type) && !isKindOf(token, types[at]));
  const index = types.findIndex((type, at) => {
    const token = tokens[at];
    if (!isClassType(type) || isKindOf(token, type) || isKindOf(type, token)) return false;
    // A class may implement another without extending it.
    return isSwapped(type) || (isClassType(token) && lacksMethodOf(token, type));
  });
  if (index < 0) return undefined;
  return (
    `Parameter ${index + 1} of ${nameOf(owner)} has the type ${nameOf(types[index])}, but its inject list gives it ` +
    `${nameOf(tokens[index])}. List the tokens in the order of the parameters`
  );
}

function isKindOf(type: unknown, base: unknown): boolean {
  return isClassType(type) && isClassType(base) && (type === base || Object.prototype.isPrototypeOf.call(base, type));
}

function lacksMethodOf(given: Class, wanted: Class): boolean {
  // A method may be a field with an arrow function, which shows only in the source.
  const has = (key: string): boolean => key in Object(given.prototype) || sourceOf(given).includes(key);
  return !Object.getOwnPropertyNames(wanted.prototype ?? {}).every(has);
}
