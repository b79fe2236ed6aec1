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

/** Without parameter type metadata, Nest assumes that a class has no dependencies, and reports no error. */
const NO_TYPES: string =
  'tsx emits no parameter types, so only dependencies marked with @Inject() are seen. To see them all, name the compiled file.';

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

/** Returns a hint if a module that failed the check looks like a Nest module marked with Tidewell's `@Module()`. */
export function adviceOnNestRoot(root: unknown): string | undefined {
  const metadata = moduleMetadata(root) ?? {};
  const isOfNest = (entry: unknown): boolean =>
    isNestModule(entry) || nameOf((entry as Partial<DynamicModule> | undefined)?.module) === 'LifecycleModule';
  const looksLikeNest = 'controllers' in metadata || [metadata.imports].flat().some(isOfNest);
  if (!looksLikeNest) return undefined;
  return `${nameOf(root)} is marked with Tidewell's @Module(). If this is a NestJS app, import Module from '@nestjs/common' instead`;
}

/** Returns a hint on how to check the result of a static method such as `forRoot`, if the module class has one. */
export function adviceOnStaticMethod(root: unknown): string | undefined {
  if (typeof root !== 'function') return undefined;
  const members = Object.entries(Object.getOwnPropertyDescriptors(root));
  const [method] =
    members.find(([key, { value }]) => typeof value === 'function' && /^(for|register|with|create|config)/.test(key)) ??
    [];
  if (!method) return undefined;
  const call = `${nameOf(root)}.${method}(...)`;
  return `The providers that ${call} adds are not seen. Write a file with "export default ${call}", and give that file to this command`;
}

/** Imports a file and finds its root module. */
export async function loadModule(positionals: readonly string[], flags: Flags): Promise<Class | DynamicModule> {
  const [file, extra] = positionals.map(bare);
  if (file === undefined || extra !== undefined)
    throw usage('Name one file that exports the root module, such as dist/app.module.js.');
  if (!existsSync(file)) throw usage(`${file} does not exist. Build the project, and name the compiled file.`);
  // If the file calls bootstrap(), that call must be refused rather than start the app.
  reserveProcess();
  if (isTypeScript(file)) await registerTsx(file);
  const loaded = (await import(pathToFileURL(resolve(file)).href).catch((error: unknown) => {
    throw usage(`${file} cannot be loaded: ${messageOf(error)}`);
  })) as Record<string, unknown>;
  // Give a refused bootstrap() call time to surface as an uncaught error.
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
