import type { IncomingMessage } from 'node:http';
import { requestName } from '../../../http/connection.js';
import type { NestApp } from '../nest-app.js';
import { wrapMethod } from '../seams.js';
import { Calls } from './calls.js';
import type { Link } from './link.js';
import { countReply } from './replies.js';

/** Completes the streams of `@Sse` routes. Nest then ends each reply, and an EventSource reconnects. */
export function connectSse({ runtime }: Link, app: NestApp): void {
  const controller = app.routesResolver?.routerExplorer?.executionContextCreator?.responseController;
  let calls: Calls | undefined;
  wrapMethod(controller, 'sse', (proceed, [result, response, request, ...rest]) => {
    calls ??= new Calls(runtime.host, 'event streams', 'pushed');
    const name = requestName(request as IncomingMessage);
    const stream = countReply(calls, result, { name, isStream: true, end: (subscriber) => subscriber.complete() });
    return proceed([stream, response, request, ...rest]);
  });
}
