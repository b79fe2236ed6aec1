import type { IncomingMessage, ServerResponse } from 'node:http';
import { callable, check, readOptions } from '../../common/options/checks.js';
import { patchShortLived } from '../../common/patch/patch.js';
import { REQUEST, type Token } from '../../common/tokens.js';
import { bindRequest } from '../../extensions/scopes/requests.js';
import { Scopes, VALUES, type ScopeValues } from '../../extensions/scopes/scopes.js';
import { requestName } from '../../extensions/servers/http/connection.js';
import { noteMounted } from './own-scope.js';
import { ScopeEnd } from './scope-end.js';

/** The options of `requestScope`. */
export interface RequestScopeOptions<Request> {
  /** Returns the scope's values for a request. `REQUEST` is added automatically. */
  values?: ((request: Request) => ScopeValues) | undefined;
}

/** `request` is the framework's request object. `raw` and `reply` are Node's request and response. */
type Open<Request> = (request: Request, raw: IncomingMessage, reply: ServerResponse, next: () => void) => void;

const SCOPES = check<Scopes>("the app's Scopes", (value) => value instanceof Scopes);

/** Returns a function that opens a scope for a request, and calls `next` in that scope. */
export function scopeOpener<Request>(scopes: Scopes, options: RequestScopeOptions<Request> | undefined): Open<Request> {
  SCOPES(scopes, 'The first argument of requestScope()');
  const { values: valuesOf } = readOptions(options, { values: callable }, 'requestScope()');
  noteMounted(scopes);
  return (request, raw, reply, next) => {
    const values = valuesOf
      ? VALUES(valuesOf(request), 'The result of "values" in requestScope()')
      : new Map<Token, unknown>();
    values.set(REQUEST, request);
    const scope = scopes.open(values, () => `the scope of ${requestName(raw)}`);
    bindRequest(raw, scope);
    // Request and response events come from the socket, whose async context has no scope or an earlier request's scope.
    for (const emitter of [raw, reply])
      if ('emit' in emitter) patchShortLived(emitter, 'emit', (emit) => scope.enter(emit));
    ScopeEnd.follow(scopes, scope, raw, reply);
    scope.enter(next);
  };
}
