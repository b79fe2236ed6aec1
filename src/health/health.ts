import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ProbeKind } from '../common/events.js';
import { HOOK_OPTIONS, type HookContext, type ProbeOptions } from '../common/hooks.js';
import { badOption, callable, readOptions, text } from '../common/options/checks.js';
import { pathList } from './paths.js';
import type { Probes } from './probes.js';
import type { HealthReport } from './report.js';

/**
 * Runs the app's readiness and liveness probes. Inject it anywhere, and serve it with `healthRoutes` or `mountHealth`.
 */
export class Health {
  /** @internal */
  readonly probes: Probes;

  /** @internal */
  constructor(probes: Probes) {
    this.probes = probes;
  }

  /** Runs the readiness probes, and resolves to the body of `/readyz`. It never rejects. */
  readiness(): Promise<HealthReport> {
    return this.probes.answer('readiness');
  }

  /**
   * Runs the liveness probes, and resolves to the body of `/healthz`. Probes of providers that have not started are
   * skipped, and liveness always passes during a stop.
   */
  liveness(): Promise<HealthReport> {
    return this.probes.answer('liveness');
  }

  /** Adds a readiness probe, and returns a function that removes it. */
  addReadiness(
    name: string,
    probe: (context: HookContext) => unknown,
    options?: Omit<ProbeOptions, 'name'>,
  ): () => void {
    return this.#add('readiness', 'health.addReadiness()', name, probe, options);
  }

  /** Adds a liveness probe, which is skipped until the app has started. Returns a function that removes the probe. */
  addLiveness(
    name: string,
    probe: (context: HookContext) => unknown,
    options?: Omit<ProbeOptions, 'name'>,
  ): () => void {
    return this.#add('liveness', 'health.addLiveness()', name, probe, options);
  }

  /**
   * Serves GET and HEAD requests for `path`, only on the probe port (`health.port`). Returns a function that removes
   * the route.
   *
   * @example health.addRoute('/metrics', async (_, response) => response.end(await registry.metrics()));
   */
  addRoute(path: string, handler: (request: IncomingMessage, response: ServerResponse) => unknown): () => void {
    const { routes, extraRoutes } = this.probes;
    const place = 'The path given to health.addRoute()';
    const [checked = ''] = pathList(text(path, place), place);
    callable(handler, 'The handler given to health.addRoute()');
    if (routes.has(checked) || extraRoutes.has(checked)) throw badOption(place, path, 'a path that no other route has');
    extraRoutes.set(checked, handler);
    return () => void (extraRoutes.get(checked) === handler && extraRoutes.delete(checked));
  }

  #add(kind: ProbeKind, place: string, givenName: unknown, probe: unknown, options: unknown): () => void {
    const run = callable(probe, `The probe given to ${place}`);
    const settings = readOptions(options, HOOK_OPTIONS[kind], place);
    const name = text(givenName, `The name given to ${place}`);
    return this.probes.add({ kind, name, settings, run: (_, context) => run(context) }, undefined);
  }
}
