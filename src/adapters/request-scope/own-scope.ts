import { onAbort } from '../../common/async/signals.js';
import type { Proceed } from '../../common/patch/patch.js';
import { scopeOfRequest } from '../../extensions/scopes/requests.js';
import type { Scopes } from '../../extensions/scopes/scopes.js';

// A connection pool calls back in the async context of the request that opened the connection. If a middleware calls
// `next` from such a callback, the rest of its request would run in another user's scope. So every middleware and
// handler re-enters the scope of its own request.

/** The objects that have been patched. The patches serve every app in the process, and are never undone. */
const patched: WeakSet<object> = new WeakSet();

/** The `Scopes` of each running app that uses `requestScope`. */
const mounted: Set<Scopes> = new Set();

export function noteMounted(scopes: Scopes): void {
  const { status } = scopes.app;
  mounted.add(scopes);
  onAbort(status.over, () => mounted.delete(scopes));
}

export function isNew(target: object): boolean {
  return !patched.has(target) && !!patched.add(target);
}

/** Returns the object in the prototype chain that defines `method`. */
export function ownerOf(target: object, method: string): object {
  const prototype = Object.getPrototypeOf(target) as object | null;
  return Object.hasOwn(target, method) || !prototype ? target : ownerOf(prototype, method);
}

/**
 * Calls a middleware or handler in its request's scope. If the last argument is a `next` callback, that re-enters the
 * scope too.
 */
export function inOwnScope(request: unknown, proceed: Proceed, args: unknown[]): unknown {
  const scope = scopeOfRequest(request);
  const next = args.at(-1) as (...results: unknown[]) => unknown;
  if (!scope) return inNoRequestScope(proceed);
  if (typeof next !== 'function') return scope.resume(proceed);
  const ownNext: typeof next = (...results) => scope.resume(() => next(...results));
  return scope.resume(() => proceed(args.with(-1, ownNext)));
}

/**
 * Runs outside any request's scope, so that a request that has not reached `requestScope` cannot use another's
 * instances.
 */
function inNoRequestScope(proceed: () => unknown): unknown {
  for (const scopes of mounted) if (scopes.isInRequest) return scopes.outside(() => inNoRequestScope(proceed));
  return proceed();
}
