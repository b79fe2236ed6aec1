import type { IncomingMessage, ServerResponse } from 'node:http';
import { realTimers } from '../common/async/real-timers.js';
import { onAbort } from '../common/async/signals.js';
import { unrefTimer } from '../common/async/timers.js';
import type { Failure } from '../common/errors.js';
import { callable, check, readOptions } from '../common/options/checks.js';
import { patchEmit } from '../common/patch/emitters.js';
import { REQUEST, type Token } from '../common/tokens.js';
import { LIMITS } from '../lifecycle/state/limits.js';
import type { OpenScope } from '../scopes/open-scope.js';
import { Scopes, VALUES, type ScopeValues } from '../scopes/scopes.js';
import { requestName } from '../servers/http/connection.js';
import { isStreaming, whenHandlerIsDone } from '../servers/http/handlers.js';

export interface RequestScopeOptions<Request> {
  /** Gives the scope's values, besides the request itself. */
  values?: (request: Request) => ScopeValues;
}

/** `request` is the framework's own, and `raw` and `reply` are Node's. */
type Open<Request> = (request: Request, raw: IncomingMessage, reply: ServerResponse, next: () => void) => void;

const SCOPES = check<Scopes>("the app's Scopes", (value) => value instanceof Scopes);

/** Gives the function that opens a scope for a request, and calls `next` in it. */
export function scopeOpener<Request>(scopes: Scopes, options: RequestScopeOptions<Request> | undefined): Open<Request> {
  SCOPES(scopes, 'What was given to requestScope()');
  const { values: valuesOf } = readOptions(options, { values: callable }, 'requestScope()');
  return (request, raw, reply, next) => {
    const values = valuesOf
      ? VALUES(valuesOf(request), 'What "values" of requestScope() gave')
      : new Map<Token, unknown>();
    values.set(REQUEST, request);
    const scope = scopes.open(values, () => `the scope of ${requestName(raw)}`);
    // The body's events come from the socket, which knows no scope, or that of an earlier request.
    if (hasBody(raw)) patchEmit(raw, (proceed) => scope.enter(proceed));
    endWithReply(scopes, scope, reply);
    scope.enter(next);
  };
}

function hasBody({ headers, httpVersionMajor }: IncomingMessage): boolean {
  return httpVersionMajor > 1 || 'content-length' in headers || 'transfer-encoding' in headers;
}

function endWithReply(scopes: Scopes, scope: OpenScope, reply: ServerResponse): void {
  const end = (isComplete: boolean): void => scopes.end(scope, failureOf(reply, isComplete));
  const closed = (): void => {
    // Over HTTP/2, `writableEnded` is true also once the client has left.
    const { finished } = reply;
    // The reply's other listeners come first.
    if (finished || isStreaming(reply)) process.nextTick(end, finished);
    else endWithHandler(scopes, reply, end);
  };
  // A slow reader is not to keep a transaction open. With any other, `close` comes before this.
  const ended = (): unknown => scope.hasHooks && realTimers.setImmediate(end, true);
  if (reply.destroyed) closed();
  else reply.on('close', closed).on('prefinish', ended);
}

/** The client has left, and the handler is still at work. One that had begun a stream may never say that it is done. */
function endWithHandler({ app }: Scopes, reply: ServerResponse, end: (isComplete: boolean) => void): void {
  const undo: (() => void)[] = [];
  const finish = (isComplete: boolean): void => {
    for (const step of undo) step();
    end(isComplete);
  };
  const finishAfter = (ms: number): void => void undo.push(unrefTimer(ms, () => finish(false)));
  finishAfter(app.settings.drainTimeout);
  if (reply.headersSent) undo.push(onAbort(app.status.draining, () => finishAfter(LIMITS.departedScope)));
  // This is told just before the call that ends the reply.
  whenHandlerIsDone(reply, (method) => queueMicrotask(() => finish(method === 'end')));
}

function failureOf({ statusCode }: ServerResponse, isComplete: boolean): Failure | undefined {
  if (statusCode >= 500)
    return { error: Object.assign(new Error(`The reply had the status ${statusCode}`), { statusCode }) };
  return isComplete ? undefined : { error: new Error('The reply was never completed') };
}
