import { onAbort } from '../../common/async/signals.js';
import type { Proceed } from '../../common/patch/patch.js';
import { scopeOfRequest } from '../../extensions/scopes/requests.js';
import type { Scopes } from '../../extensions/scopes/scopes.js';

// A pool calls back in the async context of whoever opened its connection. If a middleware calls `next` from there, the
// rest of its request would run in another user's scope. So each step of a request is put back into its own.

/** What has been patched. Those patches serve every app of the process, and are not undone. */
const patched: WeakSet<object> = new WeakSet();

/** Those of the running apps that open scopes for requests. */
const mounted: Set<Scopes> = new Set();

export function noteMounted(scopes: Scopes): void {
  const { status } = scopes.app;
  mounted.add(scopes);
  onAbort(status.over, () => mounted.delete(scopes));
}

export function isNew(target: object): boolean {
  return !patched.has(target) && !!patched.add(target);
}

/** The object in the chain of prototypes that has the method itself. */
export function ownerOf(target: object, method: string): object {
  const prototype = Object.getPrototypeOf(target) as object | null;
  return Object.hasOwn(target, method) || !prototype ? target : ownerOf(prototype, method);
}

/** Calls a step in its request's scope. If its last argument is the way to the next step, that goes on there too. */
export function inOwnScope(request: unknown, proceed: Proceed, args: unknown[]): unknown {
  const scope = scopeOfRequest(request);
  const next = args.at(-1) as (...results: unknown[]) => unknown;
  if (!scope) return inNoRequestScope(proceed);
  if (typeof next !== 'function') return scope.resume(proceed);
  const ownNext: typeof next = (...results) => scope.resume(() => next(...results));
  return scope.resume(() => proceed(args.with(-1, ownNext)));
}

/** A request that has not reached `requestScope` is to get an error, and not the instances of one that has. */
function inNoRequestScope(proceed: () => unknown): unknown {
  for (const scopes of mounted) if (scopes.isInRequest) return scopes.outside(() => inNoRequestScope(proceed));
  return proceed();
}
