import { throwProblems, type Problems } from '../common/errors.js';
import { collect, type Schema } from '../common/options/checks.js';
import { Container } from '../container/container.js';
import type { Overrides } from '../container/read/modules.js';
import { lacksLeases } from '../extensions/holds/holds.js';
import { LEASES } from '../extensions/holds/lease-store.js';
import { Scopes } from '../extensions/scopes/scopes.js';
import { routesOf } from '../health/paths.js';
import { readAppOptions } from './options/options.js';
import { BUILT_INS, builtInOf, createRuntime, type Graph, type Runtime } from './runtime.js';

/** What is behind an `App`. */
export interface Assembly {
  readonly container: Container;
  readonly runtime: Runtime;
  /** They are made on first use, so that an app without scopes pays nothing. */
  readonly scopes: () => Scopes;
}

interface Given {
  readonly options: unknown;
  readonly schema: Schema;
  /** The function that was given the options. */
  readonly place: string;
  readonly overrides?: Overrides;
}

/** Checks the options and the wiring together, and constructs nothing. */
export function assemble(root: unknown, given: Given): Assembly {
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
    { root, builtIns, container: options.container, overrides: given.overrides },
    {
      constructed: (component) => runtime.engine.constructedEarly(component),
      warn: (message) => runtime.events.warn(message),
      inScope: (node) => scopes().use(node),
    },
    problems,
  );
  if (problems.length === 0) collect(problems, () => requireLeases(container));
  throwProblems(problems);

  const graph: Graph = {
    components: container.instances.all,
    findProvider: (token, complaint) => container.findProvider(token, complaint),
  };
  const runtime: Runtime = createRuntime(graph, { ...options, isTest: given.overrides !== undefined });
  return { container, runtime, scopes };
}

function requireLeases(container: Container): void {
  for (const { hooks } of container.instances.all) {
    const leased = hooks.find(({ settings }) => settings.lease !== undefined);
    if (leased) return void container.findProvider(LEASES, lacksLeases(leased.name));
  }
}
