import { throwProblems, type Problems } from '../common/errors.js';
import { collect, type Schema } from '../common/options/checks.js';
import type { Class, Token } from '../common/tokens.js';
import { Container } from '../container/container.js';
import type { Definition } from '../container/read/definition.js';
import type { Overrides } from '../container/read/modules.js';
import { lacksLeases } from '../extensions/holds/holds.js';
import { LEASES } from '../extensions/holds/lease-store.js';
import { Scopes } from '../extensions/scopes/scopes.js';
import { routesOf } from '../health/paths.js';
import { readAppOptions, type CheckedOptions } from './options/options.js';
import { BUILT_INS, builtInOf, createRuntime, type Graph, type Runtime } from './runtime.js';

/** The container and the runtime that an `App` wraps. */
export interface Assembly {
  readonly container: Container;
  readonly runtime: Runtime;
  /** Returns the app's `Scopes`, which are made on first use, so that an app without scopes pays nothing. */
  readonly scopes: () => Scopes;
}

interface Given {
  readonly options: unknown;
  readonly schema: Schema;
  /** The function that the user passed the options to, such as `bootstrap()`. Errors name it. */
  readonly place: string;
  readonly overrides?: Overrides;
  /** For `runScript`: a class that injects what the script needs. */
  readonly script?: Class;
}

/** A script may reuse the options of the service. These values override them, because a script takes no work. */
const AS_SCRIPT: CheckedOptions = { isScript: true, intakes: {}, drainDelay: 0 };

/** Checks the options and the wiring together, and constructs nothing. */
export function assemble(root: unknown, given: Given): Assembly {
  const { overrides, script } = given;
  const problems: Problems = [];
  const options = readAppOptions(given.options, given.schema, given.place, problems);
  collect(problems, () => routesOf(options.health?.paths));
  let made: Scopes | undefined;
  const scopes = (): Scopes => {
    made ??= new Scopes(runtime, container);
    return made;
  };
  const builtIns = new Map(BUILT_INS.map((token) => [token, (): unknown => builtInOf(runtime, token)])).set(
    Scopes,
    scopes,
  );
  const container: Container = new Container(
    { root, builtIns, container: options.container, overrides, script, alsoNeeds: leasesInTest(options, overrides) },
    {
      constructed: (component) => runtime.engine.constructedEarly(component),
      whenConstructed: (component) => runtime.providers.waitFor(component, 'constructed'),
      warn: (message) => runtime.events.warn(message),
      inScope: (node) => scopes().use(node),
    },
    problems,
  );
  if (problems.length === 0 && !script) collect(problems, () => requireLeases(container));
  throwProblems(problems);

  const graph: Graph = {
    components: container.instances.all,
    findProvider: (token, complaint) => container.findProvider(token, complaint),
  };
  const runtime: Runtime = createRuntime(graph, {
    ...options,
    warnings: container.warnings.concat(options.warnings ?? []),
    ...(script && AS_SCRIPT),
    isTest: overrides !== undefined,
  });
  return { container, runtime, scopes };
}

/** No provider injects `LEASES`, so a test's `only()` would leave it out, and its override would count as unused. */
function leasesInTest(
  { intakes }: CheckedOptions,
  overrides: Overrides | undefined,
): (definition: Definition) => Token | undefined {
  if (!overrides) return () => undefined;
  const isAskedFor = overrides.providers.has(LEASES) || intakes?.rules?.some(([, { lease }]) => lease !== undefined);
  return ({ methods }) =>
    isAskedFor || methods.some(({ settings }) => settings.lease !== undefined) ? LEASES : undefined;
}

function requireLeases(container: Container): void {
  for (const { hooks } of container.instances.all) {
    const leased = hooks.find(({ settings }) => settings.lease !== undefined);
    if (leased) return void container.findProvider(LEASES, lacksLeases(leased.name));
  }
}
