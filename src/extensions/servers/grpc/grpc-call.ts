import type { Duplex } from 'node:stream';
import { isThenable } from '../../../common/async/promises.js';
import { hasMethods } from '../../../common/options/checks.js';
import { patch, type Proceed } from '../../../common/patch/patch.js';
import type { Work } from '../../../lifecycle/index.js';
import type { KeepHandler } from '../http/handlers.js';
import type { Streams } from '../streams.js';

/** What a handler is given. At run time it has `write` also where the reply is a single message. */
export type GrpcCall = Duplex;

/** The callback of a method whose reply is a single message. */
export type Respond = (...reply: unknown[]) => unknown;

interface Needs {
  /** It lasts until the call closes. */
  readonly work: Work;
  readonly keep: KeepHandler;
  /** Is there if the call is a stream that the drain is to end. */
  readonly streams: Streams | undefined;
  readonly callsBackIfCancelled: boolean;
}

/** The status UNAVAILABLE, which a client may retry elsewhere. */
const SHUTTING_DOWN: object = { code: 14, details: 'The server is shutting down' };

/** Calls a method's handler, and follows it beyond the close of its call, as that of a request is. */
export function followCall(
  { work, keep, streams, callsBackIfCancelled }: Needs,
  proceed: Proceed,
  call: GrpcCall,
  respond?: Respond,
): unknown {
  const isUpload = hasMethods(call, ['push']);
  let wasAnswered = false;
  let hasBegunReply = false;
  let isPending = false;
  let handler: Work | undefined;
  const answer: Respond = (...reply) => {
    wasAnswered = true;
    if (!isPending) handler?.end();
    return respond?.(...reply);
  };
  if (streams) followStream(streams, work.name, call, respond);
  if (!respond) {
    const undo = patch(call, 'write', (write) => {
      hasBegunReply = true;
      undo();
      return write();
    });
  }
  // grpc-js says this at the end of every call.
  call.once('cancelled', () => {
    // A handler that streams, either way, may wait for ever for a call that has closed.
    const isToCallBack = callsBackIfCancelled && !wasAnswered && respond !== undefined && !isUpload;
    const goesOn = isToCallBack || (isPending && !hasBegunReply);
    if (goesOn && !work.isOver) handler = keep(work.name, wasAnswered);
    work.end();
  });
  try {
    const result = proceed(respond ? [call, answer] : [call]);
    if (!isThenable(result)) return result;
    isPending = true;
    return Promise.resolve(result).finally(() => {
      isPending = false;
      handler?.end();
    });
  } catch (error) {
    // grpc-js answers for it.
    wasAnswered = true;
    throw error;
  }
}

function followStream(streams: Streams, name: string, call: GrpcCall, respond: Respond | undefined): void {
  const end = (): void => {
    if (respond) return void respond(SHUTTING_DOWN);
    // The public way is to emit an error, which would reject whatever the handler awaits with `once`.
    if ('pendingStatus' in call) Object.assign(call, { pendingStatus: SHUTTING_DOWN }).end();
    else call.emit('error', SHUTTING_DOWN);
    // Its writer hears of the end only when the call has closed.
    patch(call, 'write', () => {
      stream.sent();
      return false;
    });
  };
  const stream = streams.follow({ name, end });
  call.once('cancelled', stream.done);
  for (const method of ['_write', 'push'].filter((each) => hasMethods(call, [each]))) {
    patch(call, method, (proceed, [message]) => {
      // An upload that is complete leaves a call that only has to be answered.
      if (message !== null) stream.sent();
      else if (respond) stream.done();
      return proceed();
    });
  }
}
