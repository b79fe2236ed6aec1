import { pathOf } from '../common/addresses.js';
import { badOption, typed, type Check } from '../common/options/checks.js';
import { bare } from '../common/options/typed.js';

export type Question = 'liveness' | 'readiness' | 'startup';

/** Replaces the default paths of the liveness, readiness or startup route. An empty array turns that route off. */
export type HealthPaths = Partial<Record<Question, string | readonly string[] | undefined>>;

export type Routes = ReadonlyMap<string, Question>;

const DEFAULTS: Record<Question, readonly string[]> = {
  liveness: ['/healthz', '/livez'],
  readiness: ['/readyz'],
  startup: ['/startupz'],
};

export const pathList: Check<string[]> = typed((value, place) => {
  const paths: unknown[] = Array.isArray(value) ? value.map(bare) : [value];
  // Allow only plain characters. Frameworks treat other characters as route patterns, each in a different way.
  if (paths.every((path) => typeof path === 'string' && /^\/[\w./~-]*$/.test(path))) return paths as string[];
  throw badOption(place, value, "a path such as '/ready', of letters, digits and - . _ ~ /, or an array of them");
});

export function routesOf(paths: Partial<Record<Question, readonly string[]>> = {}): Routes {
  const routes = new Map<string, Question>();
  for (const question of Object.keys(DEFAULTS) as Question[]) {
    for (const path of paths[question] ?? DEFAULTS[question]) {
      if (routes.has(path))
        throw badOption(`The ${question} path in health.paths`, path, 'a path that no other route has');
      routes.set(path, question);
    }
  }
  return routes;
}

/** Returns which health check a request asks for, or `undefined` if it is not for a health route. */
export function questionOf(routes: Routes, { method, url }: { method?: string; url?: string }): Question | undefined {
  return method === 'GET' || method === 'HEAD' ? withTwins(routes).get(pathOf(url)) : undefined;
}

/** Caches each route table with its trailing-slash variants, because every request is looked up in it. */
const twinned: WeakMap<Routes, Routes> = new WeakMap();

function withTwins(routes: Routes): Routes {
  const known = twinned.get(routes);
  if (known) return known;
  const twins = [...routes].map(([path, question]) => [withOtherEnding(path), question] as const);
  const all = new Map([...twins, ...routes]);
  twinned.set(routes, all);
  return all;
}

/** Adds a trailing slash to the path, or removes the slash if the path has one. */
export function withOtherEnding(path: string): string {
  return path.endsWith('/') ? path.slice(0, -1) : `${path}/`;
}
