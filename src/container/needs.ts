import { show, TidewellError, type Problems } from '../common/errors.js';
import { anything, flag, list, oneOf, readOptions, type Schema } from '../common/options.js';
import { isForwardRef, isToken, nameOf, type Class, type Token } from '../common/tokens.js';
import { classMarks, parameterTypes, type ParameterMarks, type ProviderScope } from '../decorators/injection.js';
import { baseOf } from '../decorators/read-hooks.js';
import { foreignMarks } from './foreign.js';
import { unwrapDelay, type Transform } from './tsyringe.js';

/** One thing that a constructor or factory asks for. Without a token, it is given `undefined`. */
export interface Need {
  readonly token: Token | undefined;
  readonly optional: boolean;
  readonly all: boolean;
  /** A `forwardRef` to a class, which may close a cycle. */
  readonly soft: boolean;
  readonly transform: Transform | undefined;
}

export interface ClassNeeds {
  readonly needs: readonly Need[];
  /** What it is ordered after, without being given it. */
  readonly after: readonly Need[];
  readonly scope: ProviderScope;
}

export const SCOPE = oneOf('singleton', 'transient', 'request');
const INJECTABLE = { inject: list, scope: SCOPE } satisfies Schema;
const LONG_FORM = { token: anything, optional: flag, all: flag } satisfies Schema;
const NOTHING: Need = { token: undefined, optional: true, all: false, soft: false, transform: undefined };
const NONE: readonly never[] = [];

/** What a compiler emits for a type that is not a class. */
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
    // A class that its file has not reached yet throws on access.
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
  let scope: ProviderScope | undefined;
  for (let owner: object | undefined = type; owner; owner = baseOf(owner)) {
    const marks = classMarks(owner);
    const foreign = foreignMarks(owner, problems);
    const name = (): string => nameOf(owner);
    const options =
      marks?.options === undefined
        ? undefined
        : readOptions(marks.options, INJECTABLE, `@Injectable on ${name()}`, problems);
    scope ??= options?.scope ?? foreign?.scope;
    if (marks?.misplaced !== undefined) {
      const message = `${name()}.${nameOf(marks.misplaced)} asks for a provider, but only constructor parameters are injected. Move it there.`;
      problems.push(new TidewellError('TIDEWELL_BAD_PROVIDER', message));
    }
    if (needs) continue;
    const arity = (owner as Class).length;
    const types = marks?.types ?? parameterTypes(owner);
    if (options?.inject) {
      needs = readList(options.inject, arity, name, problems);
    } else if (types || marks?.parameters || foreign?.parameters || (arity > 0 && (owner === type || marks))) {
      const given = foreign?.parameters ? merged(foreign.parameters, marks?.parameters) : marks?.parameters;
      const count = Math.max(types?.length ?? arity, given?.length ?? 0);
      const decorated = !!marks?.injectable || !!foreign;
      needs = new Array<undefined>(count)
        .fill(undefined)
        .map((_, index) => readParameter(owner as Class, index, types, given?.[index], decorated, problems));
    }
  }
  return { needs: needs ?? NONE, after: readAfter(type, problems), scope: scope ?? 'singleton' };
}

/** What `@DependsOn` names, on a class and its bases. */
export function readAfter(type: object, problems: Problems): readonly Need[] {
  const base = baseOf(type);
  const inherited = base ? readAfter(base, problems) : NONE;
  const entry = (index: number) => (): string => `Entry ${index + 1} of @DependsOn on ${nameOf(type)}`;
  const own = classMarks(type)?.dependsOn?.map((token, index) => readNeed(token, entry(index), problems));
  return own ? inherited.concat(own) : inherited;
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
  const place = (): string => `The token of parameter ${index + 1} of ${nameOf(owner)}`;
  if (marks && 'token' in marks) return toNeed(marks, place, problems);
  const type = types?.[index];
  if (typeof type === 'function' && !ERASED.has(type))
    return toNeed({ token: type, optional: marks?.optional }, place, problems);
  // It has a default value, and nothing says what else it should get.
  if (index >= owner.length && !marks && (!types || type !== undefined)) return NOTHING;
  problems.push(types ? unknownType(nameOf(owner), index, type) : noMetadata(nameOf(owner), decorated));
  return NOTHING;
}

function unknownType(name: string, index: number, type: unknown): TidewellError {
  return new TidewellError(
    'TIDEWELL_UNKNOWN_TYPE',
    `Parameter ${index + 1} of ${name} has the type ${nameOf(type)} at run time, which names no provider.\n` +
      (type === undefined
        ? `${CIRCULAR} in @Inject().`
        : 'An interface, a union, a primitive, "import type" and a circular import all do that. Import the class as a ' +
          `value, or mark the parameter @Inject(token). ${CIRCULAR}.`),
  );
}

function noMetadata(name: string, decorated: boolean): TidewellError {
  return new TidewellError(
    'TIDEWELL_NO_METADATA',
    `${name} has constructor parameters, but no record of their types.\n` +
      (decorated
        ? 'The compiler emitted none: tsx, esbuild and standard decorators never do. List them with ' +
          '@Injectable({ inject: [...] }), or turn on experimentalDecorators and emitDecoratorMetadata and compile with tsc.'
        : `Mark ${name} @Injectable(), or @Injectable({ inject: [...] }) if emitDecoratorMetadata is off.`),
  );
}

function merged(...lists: (readonly (ParameterMarks | undefined)[] | undefined)[]): (ParameterMarks | undefined)[] {
  const all: (ParameterMarks | undefined)[] = [];
  for (const given of lists) given?.forEach((marks, index) => (all[index] = { ...all[index], ...marks }));
  return all;
}
