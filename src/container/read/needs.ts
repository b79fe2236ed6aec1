import { show, TidewellError, type Problems } from '../../common/errors.js';
import { anything, flag, list, oneOf, readOptions, type Checked, type Schema } from '../../common/options/checks.js';
import { isForwardRef, isToken, nameOf, type Class, type Token } from '../../common/tokens.js';
import {
  classMarks,
  parameterTypes,
  type ClassMarks,
  type ParameterMarks,
  type ProviderScope,
} from '../../decorators/injection.js';
import { baseOf } from '../../decorators/read-hooks.js';
import { unwrapDelay, type Transform } from '../tsyringe/internals.js';
import { foreignMarks, type ForeignMarks } from './foreign.js';
import { forwardsArguments, inheritedParameters, isClassType, misfitOfInjectList } from './suspicions.js';

/** One dependency of a constructor or factory. If it has no token, the parameter receives `undefined`. */
export interface Need {
  readonly token: Token | undefined;
  readonly optional: boolean;
  readonly all: boolean;
  /** Whether the token is a `forwardRef` to a class, which is allowed to close a dependency cycle. */
  readonly soft: boolean;
  readonly transform: Transform | undefined;
}

export interface ClassNeeds {
  readonly needs: readonly Need[];
  /** The `@DependsOn` dependencies, which affect the order but are not injected. */
  readonly after: readonly Need[];
  readonly scope: ProviderScope;
  /** A warning, if the declared dependencies are probably wrong. */
  readonly warning?: string;
}

export const SCOPE = oneOf('singleton', 'transient', 'request');
const INJECTABLE = { inject: list, scope: SCOPE } satisfies Schema;
const LONG_FORM = { token: anything, optional: flag, all: flag } satisfies Schema;
const NOTHING: Need = { token: undefined, optional: true, all: false, soft: false, transform: undefined };

const CIRCULAR = 'If the files import each other, refer to it with forwardRef(() => TheClass)';

/** Reads an entry of an `inject` list, or anything else that names a token. */
export function readNeed(entry: unknown, place: () => string, problems: Problems): Need {
  const long = typeof entry === 'object' && entry !== null && 'token' in entry;
  return toNeed(long ? readOptions(entry, LONG_FORM, place(), problems) : { token: entry }, place, problems);
}

function toNeed(marks: ParameterMarks & { transform?: Transform }, place: () => string, problems: Problems): Need {
  const given = unwrapDelay(marks.token);
  let token = given;
  try {
    if (isForwardRef(given)) token = given.forwardRef();
  } catch (error) {
    // Reading a class before its declaration has run throws a ReferenceError.
    if (!(error instanceof ReferenceError)) throw error;
    token = undefined;
  }
  if (!isToken(token)) {
    const fix = token === undefined ? CIRCULAR : 'Use a class, a token(), a string or a symbol';
    problems.push(new TidewellError('TIDEWELL_UNKNOWN_TYPE', `${place()} is ${show(token)}, not a token. ${fix}.`));
    return NOTHING;
  }
  const soft = token !== given && typeof token === 'function';
  return { token, optional: marks.optional ?? false, all: marks.all ?? false, soft, transform: marks.transform };
}

export function readClass(type: Class, problems: Problems): ClassNeeds {
  let needs: readonly Need[] | undefined;
  let after: readonly Need[] = [];
  let scope: ProviderScope | undefined;
  let warning: string | undefined;
  for (let owner: object | undefined = type; owner; owner = baseOf(owner)) {
    const marks = classMarks(owner);
    const foreign = foreignMarks(owner, problems);
    const options = marks && readInjectable(owner, marks, problems);
    scope ??= options?.scope ?? foreign?.scope;
    if (marks?.dependsOn) after = readDependsOn(owner, marks.dependsOn, problems).concat(after);
    if (needs) continue;
    if (options?.inject) {
      needs = readInjectList(owner as Class, options.inject, problems);
      const tokens = needs.map(({ token, all }) => (all ? undefined : token));
      warning = misfitOfInjectList(owner as Class, tokens, marks?.types ?? []);
    } else {
      needs = readParameters(owner as Class, owner === type, marks, foreign, problems);
    }
  }
  if (!needs) warning = inheritedParameters(type);
  return { needs: needs ?? [], after, scope: scope ?? 'singleton', warning };
}

/** Returns the `@DependsOn` dependencies of a class and of its base classes. */
export function readAfter(type: object, problems: Problems): readonly Need[] {
  const base = baseOf(type);
  const inherited = base ? readAfter(base, problems) : [];
  const own = classMarks(type)?.dependsOn;
  return own ? inherited.concat(readDependsOn(type, own, problems)) : inherited;
}

function readDependsOn(owner: object, entries: readonly unknown[], problems: Problems): Need[] {
  return entries.map((entry, index) =>
    readNeed(entry, () => `Entry ${index + 1} of @DependsOn on ${nameOf(owner)}`, problems),
  );
}

function readInjectable(owner: object, marks: ClassMarks, problems: Problems): Checked<typeof INJECTABLE> | undefined {
  const { options, misplaced } = marks;
  const checked =
    options === undefined ? undefined : readOptions(options, INJECTABLE, `@Injectable on ${nameOf(owner)}`, problems);
  if (misplaced !== undefined) {
    const message = `${nameOf(owner)}.${nameOf(misplaced)} asks for a provider, but only constructor parameters are injected. Make it a constructor parameter.`;
    problems.push(new TidewellError('TIDEWELL_BAD_PROVIDER', message));
  }
  return checked;
}

function readInjectList(owner: Class, entries: readonly unknown[], problems: Problems): Need[] {
  return readList(entries, owner.length, () => nameOf(owner), problems);
}

/** Returns the dependencies of a class's own constructor, or undefined if the class may inherit its constructor. */
function readParameters(
  owner: Class,
  isProvided: boolean,
  marks: ClassMarks | undefined,
  foreign: ForeignMarks | undefined,
  problems: Problems,
): Need[] | undefined {
  const types = marks?.types ?? parameterTypes(owner);
  const given = foreign?.parameters ? merged(foreign.parameters, marks?.parameters) : marks?.parameters;
  const known = types?.length ?? owner.length;
  const hasOwnConstructor = types || given || (known > 0 && (isProvided || marks));
  if (!hasOwnConstructor) return undefined;
  // The compiler records `...args` as one parameter.
  if (!given && types?.length === 1 && !isClassType(types[0]) && forwardsArguments(owner)) return undefined;
  const decorated = !!marks?.injectable || !!foreign;
  const length = Math.max(known, given?.length ?? 0);
  const needs: Need[] = [];
  for (let index = 0; index < length; index++)
    needs.push(readParameter(owner, index, types, given?.[index], decorated, problems));
  return needs;
}

/** Reads the `inject` list of a class or a factory that takes `arity` parameters. */
export function readList(entries: readonly unknown[], arity: number, name: () => string, problems: Problems): Need[] {
  if (entries.length < arity) {
    const message = `${name()} takes ${arity} parameters, but its inject list has ${entries.length}. List a token for each.`;
    problems.push(new TidewellError('TIDEWELL_BAD_PROVIDER', message));
  }
  return entries.map((entry, index) =>
    readNeed(entry, () => `Entry ${index + 1} of the inject list of ${name()}`, problems),
  );
}

function readParameter(
  owner: Class,
  index: number,
  types: readonly unknown[] | undefined,
  marks: ParameterMarks | undefined,
  decorated: boolean,
  problems: Problems,
): Need {
  if (marks && 'token' in marks) return toNeed(marks, placeOfParameter(owner, index), problems);
  const type = types?.[index];
  if (isClassType(type))
    return { token: type, optional: marks?.optional ?? false, all: false, soft: false, transform: undefined };
  // The parameter has a default value and names no token, so pass undefined and let the default apply.
  if (index >= owner.length && !marks && (!types || type !== undefined)) return NOTHING;
  problems.push(types ? unknownType(nameOf(owner), index, type) : noMetadata(nameOf(owner), decorated));
  return NOTHING;
}

function placeOfParameter(owner: Class, index: number): () => string {
  return () => `The token of parameter ${index + 1} of ${nameOf(owner)}`;
}

function unknownType(name: string, index: number, type: unknown): TidewellError {
  return new TidewellError(
    'TIDEWELL_UNKNOWN_TYPE',
    `Parameter ${index + 1} of ${name} has the type ${nameOf(type)} at run time, which names no provider.\n` +
      (type === undefined
        ? `${CIRCULAR} in @Inject().`
        : 'An interface, a union, a primitive, "import type" and a circular import all erase the type. Import the class as a ' +
          `value, or mark the parameter @Inject(token). ${CIRCULAR}.`),
  );
}

function noMetadata(name: string, decorated: boolean): TidewellError {
  return new TidewellError(
    'TIDEWELL_NO_METADATA',
    `${name} has constructor parameters, but no record of their types.\n` +
      (decorated
        ? 'The compiler emitted no type metadata: tsx, esbuild and standard decorators never do. List them with ' +
          '@Injectable({ inject: [...] }), or turn on experimentalDecorators and emitDecoratorMetadata and compile with tsc.'
        : `Mark ${name} @Injectable(), or @Injectable({ inject: [...] }) if emitDecoratorMetadata is off.`),
  );
}

function merged(...lists: (readonly (ParameterMarks | undefined)[] | undefined)[]): (ParameterMarks | undefined)[] {
  const all: (ParameterMarks | undefined)[] = [];
  for (const given of lists) given?.forEach((marks, index) => (all[index] = { ...all[index], ...marks }));
  return all;
}
