import { messageOf, TidewellError } from '../common/errors.js';
import { isWorker, type Hook } from '../common/hooks.js';
import { listOf, plural, printable } from '../common/text.js';
import type { NestPlan } from '../inspect/nest-plan.js';
import { DOWN, effectiveOrders, joinCycles, sorted, UP, type Component, type Direction } from '../lifecycle/index.js';
import { usage, type Command, type Result } from './command.js';
import { adviceOnNestRoot, adviceOnStaticMethod, loadModule, MODULE_FLAGS, MODULE_HELP } from './load-module.js';
import { checkManifest } from './manifest/check-manifest.js';
import { previewApp } from './open-app.js';

interface Planned {
  readonly hook: string;
  /** The nearest providers whose hooks must finish before this hook runs. */
  readonly after: readonly string[];
  readonly order?: number;
}

const UNSEEN_CONSUMERS: string =
  'This check sees only consumers that are declared with decorators. A BullMQ Worker in a field of a provider is found when the app runs.\n' +
  "Any other consumer that the app's own code makes is drained only if you add it with lifecycle.intakes.add().";

export const check: Command = {
  summary: 'check the wiring, and print the start and stop plan; or check a Kubernetes manifest',
  help: `Usage: tidewell check <file> [options]
       tidewell check --manifest <file> [--container <name>]

Checks the module without constructing any provider. Exits 1 if it finds an error.

${MODULE_HELP}
  --manifest <file> check a Kubernetes manifest in YAML or JSON instead. Use - for standard input
  --container <name> the manifest's containers that run your app. Default: those that appear to run Node. May be repeated`,
  flags: { ...MODULE_FLAGS, manifest: { type: 'string' }, container: { type: 'string', multiple: true } },
  async run(positionals, flags) {
    if (typeof flags.manifest === 'string') {
      if (positionals.length > 0)
        throw usage(
          'Give either a module or --manifest with one file. Several files can be piped to --manifest -, with --- between them.',
        );
      return checkManifest(flags.manifest, (flags.container ?? []) as string[]);
    }
    const root = await loadModule(positionals, flags);
    try {
      const { host, nest, warnings } = await previewApp(root);
      const { providers } = host;
      return describe(providers.all, nest, warnings.concat(adviceOnStaticMethod(root) ?? []));
    } catch (error) {
      if (!(error instanceof TidewellError)) throw error;
      const errors = ((error.errors ?? [error]) as TidewellError[]).map(({ code, message }) => ({ code, message }));
      const warnings = [adviceOnNestRoot(root), adviceOnStaticMethod(root)].filter((advice) => advice !== undefined);
      const text = [...warnings, ...messageOf(error).split('\n')].map(printable).join('\n');
      return { exitCode: 1, text, json: { ok: false, errors, ...(warnings.length > 0 && { warnings }) } };
    }
  },
};

function describe(components: readonly Component[], nest: NestPlan | undefined, warnings: readonly string[]): Result {
  joinCycles(components);
  const startsAfter = nearest(components, UP, 'start');
  const stopsAfter = nearest(components, DOWN, 'shutdown');
  const orderOf = effectiveOrders(components);
  const start: Planned[] = sorted(components, UP).flatMap((component) =>
    component.hooksOf('start').map(({ name }) => ({ hook: name, after: startsAfter.get(component) ?? [] })),
  );
  const stop: Planned[] = sorted(components, DOWN)
    .flatMap((component) =>
      component
        .hooksOf('shutdown')
        .map((hook) => ({ hook: hook.name, after: stopsAfter.get(component) ?? [], order: orderOf(component, hook) })),
    )
    .sort((a, b) => a.order - b.order);

  const named = (test: (hook: Hook) => boolean): Planned[] =>
    sorted(components, UP).flatMap(({ hooks }) => hooks.filter(test).map(({ name }) => ({ hook: name, after: [] })));
  const workers = named(isWorker);
  const ready = named(({ kind }) => kind === 'ready');
  const drain = named(({ kind }) => kind === 'drain').reverse();

  const list = (title: string, plan: readonly Planned[]): string[] => [
    '',
    plan.length > 0 ? title : `${title} no hooks`,
    ...plan.map(({ hook, after, order }) =>
      printable(`  ${hook}${order ? `, order ${order}` : ''}${after.length > 0 ? `, after ${listOf(after)}` : ''}`),
    ),
  ];
  const listIfAny = (title: string, plan: readonly Planned[]): string[] => (plan.length > 0 ? list(title, plan) : []);
  const linesIfAny = (title: string, lines: readonly string[] = []): string[] =>
    listIfAny(
      title,
      lines.map((hook) => ({ hook, after: [] })),
    );
  const providers = plural(components.length, 'provider');
  const text = [
    warnings.length > 0
      ? `Checked ${providers}, with ${plural(warnings.length, 'warning')}.`
      : `The wiring is sound: ${providers}.`,
    ...linesIfAny('Warnings:', warnings),
    ...(nest ? listIfAny : list)('Start:', start),
    ...linesIfAny("Nest's start hooks, in its order:", nest?.start),
    ...listIfAny('Workers:', workers),
    ...listIfAny('Ready:', ready),
    ...listIfAny('Drain:', drain),
    ...linesIfAny('Drained:', nest?.drained),
    ...linesIfAny('Not drained:', nest?.notDrained),
    ...(nest ? listIfAny : list)('Stop:', stop),
    ...linesIfAny("Nest's stop hooks, in its order:", nest?.stop),
    ...linesIfAny('Readiness:', nest?.readiness),
    ...linesIfAny('What differs from plain Nest:', nest?.differences),
    ...(nest ? ['', UNSEEN_CONSUMERS] : []),
  ];
  return {
    exitCode: 0,
    text: text.join('\n'),
    json: {
      ok: true,
      providers: components.length,
      ...(warnings.length > 0 && { warnings }),
      start,
      workers,
      ready,
      drain,
      stop,
      nest,
    },
  };
}

/** Maps each provider to its nearest predecessors that have a hook of this kind, skipping providers that have none. */
function nearest(
  components: readonly Component[],
  direction: Direction,
  kind: 'start' | 'shutdown',
): Map<Component, string[]> {
  const before = direction === UP ? DOWN : UP;
  const found = new Map<Component, string[]>();
  for (const component of sorted(components, direction)) {
    found.set(component, [
      ...new Set(before(component).flatMap((other) => (other.has(kind) ? other.name : (found.get(other) ?? [])))),
    ]);
  }
  return found;
}
