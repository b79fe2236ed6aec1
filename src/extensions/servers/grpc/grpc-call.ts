import type { Duplex } from 'node:stream';
import { isThenable } from '../../../common/async/promises.js';
import { hasMethods } from '../../../common/options/checks.js';
import { patch, type Proceed } from '../../../common/patch/patch.js';
import type { Work } from '../../../lifecycle/index.js';
import type { KeepHandler } from '../http/handlers.js';
import type { Streams } from '../streams.js';

/** The call object passed to a gRPC handler. At run time it has `write` even if the reply is a single message. */
export type GrpcCall = Duplex;

/** The callback of a method whose reply is a single message. */
export type Respond = (...reply: unknown[]) => unknown;

interface Needs {
  /** The work that represents the call. It ends when the call closes. */
  readonly work: Work;
  readonly keep: KeepHandler;
  /** Set only if the call is a stream that the drain should end. */
  readonly streams: Streams | undefined;
  readonly callsBackIfCancelled: boolean;
}

/** The status UNAVAILABLE, which a client may retry elsewhere. */
const SHUTTING_DOWN: object = { code: 14, details: 'The server is shutting down' };

/** Calls a gRPC method's handler. As with an HTTP handler, it is still tracked if it keeps running after the call closes. */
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
  // grpc-js emits `cancelled` at the end of every call, even a successful one.
  call.once('cancelled', () => {
    // Do not wait for a handler that streams in either direction, as it may wait for ever on a closed call.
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
    // grpc-js sends an error reply for a handler that throws.
    wasAnswered = true;
    throw error;
  }
}

function followStream(streams: Streams, name: string, call: GrpcCall, respond: Respond | undefined): void {
  const end = (): void => {
    if (respond) return void respond(SHUTTING_DOWN);
    // The public API is to emit an error, but that would reject any `once(call, ...)` that the handler awaits.
    if ('pendingStatus' in call) Object.assign(call, { pendingStatus: SHUTTING_DOWN }).end();
    else call.emit('error', SHUTTING_DOWN);
    // The handler learns that the stream has ended only when the call closes, so drop its writes until then.
    patch(call, 'write', () => {
      stream.sent();
      return false;
    });
  };
  const stream = streams.follow({ name, end });
  call.once('cancelled', stream.done);
  for (const method of ['_write', 'push'].filter((each) => hasMethods(call, [each]))) {
    patch(call, method, (proceed, [message]) => {
      // `null` ends the upload. A call that then only needs its single reply is no longer treated as a stream.
      if (message !== null) stream.sent();
      else if (respond) stream.done();
      return proceed();
    });
  }
}
