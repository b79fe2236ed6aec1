import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { nextTurn } from '../common/async/waits.js';
import { messageOf } from '../common/errors.js';
import { bare } from '../common/options/typed.js';
import { listOf } from '../common/text.js';
import { nameOf, type Class } from '../common/tokens.js';
import { moduleMetadata, type DynamicModule } from '../decorators/module.js';
import { reserveProcess } from '../extensions/process/members.js';
import { usage, type Command, type Flags } from './command.js';
import { isTypeScript, registerTsx } from './typescript.js';

export const MODULE_FLAGS: Command['flags'] = { export: { type: 'string' } };
export const MODULE_HELP: string =
  '  --export <name>   the root module, if it is not AppModule, the default export or the only module';

/** Nest takes a class with no record of its types for one that needs nothing. */
const NO_TYPES: string =
  'tsx emits no parameter types, so only what has @Inject() is seen. For the rest, name the compiled file.';

/** The keys under which Nest's `@Module()` keeps its lists. */
const NEST_KEYS: readonly string[] = ['imports', 'providers', 'controllers', 'exports'];

export function isNestModule(value: unknown): boolean {
  const type: unknown = (value as Partial<DynamicModule> | undefined)?.module ?? value;
  return (
    typeof type === 'function' && !moduleMetadata(type) && NEST_KEYS.some((key) => Reflect.hasOwnMetadata(key, type))
  );
}

function isModule(value: unknown): value is Class | DynamicModule {
  return (
    !!moduleMetadata(value) ||
    isNestModule(value) ||
    typeof (value as Partial<DynamicModule> | undefined)?.module === 'function'
  );
}

/** For a module that has failed as one of Tidewell's: says so if it looks like one of Nest's. */
export function adviceOnNestRoot(root: unknown): string | undefined {
  const metadata = moduleMetadata(root) ?? {};
  const isOfNest = (entry: unknown): boolean =>
    isNestModule(entry) || nameOf((entry as Partial<DynamicModule> | undefined)?.module) === 'LifecycleModule';
  const looksLikeNest = 'controllers' in metadata || [metadata.imports].flat().some(isOfNest);
  if (!looksLikeNest) return undefined;
  return `${nameOf(root)} is marked with Tidewell's @Module(). If this is a NestJS app, import that from '@nestjs/common' instead`;
}

/** If a module class has a static method such as `forRoot`, says how to give the command that method's result. */
export function adviceOnStaticMethod(root: unknown): string | undefined {
  if (typeof root !== 'function') return undefined;
  const members = Object.entries(Object.getOwnPropertyDescriptors(root));
  const [method] =
    members.find(([key, { value }]) => typeof value === 'function' && /^(for|register|with|create|config)/.test(key)) ??
    [];
  if (!method) return undefined;
  const call = `${nameOf(root)}.${method}(...)`;
  return `What ${call} adds is not seen. Write a file with "export default ${call}", and give that file to this command`;
}

/** Imports a file and finds its root module. */
export async function loadModule(positionals: readonly string[], flags: Flags): Promise<Class | DynamicModule> {
  const [file, extra] = positionals.map(bare);
  if (file === undefined || extra !== undefined)
    throw usage('Name one file that exports the root module, such as dist/app.module.js.');
  if (!existsSync(file)) throw usage(`${file} does not exist. Build the project, and name the compiled file.`);
  // If this is the file that calls bootstrap(), that must not start the app.
  reserveProcess();
  if (isTypeScript(file)) await registerTsx(file);
  const loaded = (await import(pathToFileURL(resolve(file)).href).catch((error: unknown) => {
    throw usage(`${file} cannot be loaded: ${messageOf(error)}`);
  })) as Record<string, unknown>;
  // Lets that refusal surface.
  await nextTurn();

  // A CommonJS file's exports are all under `default`.
  const exported: Record<string, unknown> = {
    ...loaded,
    ...(isModule(loaded.default) ? {} : (loaded.default as object)),
  };
  const names = Object.keys(exported).filter((name) => isModule(exported[name]));
  const only = new Set(names.map((name) => exported[name])).size === 1 ? names[0] : undefined;
  const chosen =
    exported[
      typeof flags.export === 'string'
        ? flags.export
        : (['AppModule', 'default'].find((name) => names.includes(name)) ?? only ?? '')
    ];
  if (isTypeScript(file) && isNestModule(chosen)) console.error(NO_TYPES);
  if (isModule(chosen)) return chosen;
  const advice = names.length === 0 && adviceOnStaticMethod(exported.AppModule);
  if (advice) throw usage(`${advice}.`);
  throw usage(
    names.length > 0
      ? `Choose the root module of ${file} with --export. It has: ${listOf(names)}.`
      : `${file} exports no class marked with this copy of Tidewell's @Module(), or with Nest's. Name the root module's file, and run the project's own tidewell.`,
  );
}
