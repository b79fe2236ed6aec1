import type { Server } from 'node:net';
import type { Duplex } from 'node:stream';
import { isThenable } from '../../common/async/promises.js';
import { hasMethods } from '../../common/options/checks.js';
import { patch, type Proceed } from '../../common/patch/patch.js';
import type { Parts } from '../../lifecycle/parts.js';
import type { RunningIntake } from '../../lifecycle/work/intake.js';
import { Work, WorkList } from '../../lifecycle/work/work.js';
import type { Holder } from '../advice.js';
import type { KeepHandler } from '../http/handlers.js';
import { SilentPeers } from '../http/silent-peers.js';
import { markManaged } from '../managed.js';

/** A `Server` of grpc-js, which is known by its shape so that the package need not be loaded. */
export interface GrpcServer {
  tryShutdown(done: () => void): void;
  forceShutdown(): void;
}

/** What such a server keeps private. */
interface Internals {
  readonly handlers?: Map<string, Method>;
  readonly http2Servers?: Map<Server, unknown>;
}

interface Method {
  readonly path: string;
  readonly type: 'unary' | 'clientStream' | 'serverStream' | 'bidi';
}

type Respond = (...reply: unknown[]) => unknown;

export interface GrpcDrainOptions {
  /** Whether the app has asked for streams to be finished, which then get the whole drain. */
  readonly finishesStreams?: boolean;
}

interface Needs extends GrpcDrainOptions, Pick<Parts, 'intakes' | 'streams'> {
  readonly keep: (intake: RunningIntake) => KeepHandler;
}

/** The status UNAVAILABLE, which a client may retry elsewhere. */
const SHUTTING_DOWN: object = { code: 14, details: 'The server is shutting down' };

/** One gRPC server, as an intake. It knows by itself when its calls are over, but not when their handlers are. */
export class GrpcDrain {
  readonly #needs: Needs;
  readonly #server: GrpcServer & Internals;
  readonly #intake: RunningIntake;
  readonly #calls: WorkList = new WorkList();
  readonly #silentPeers: Map<Server, SilentPeers> = new Map();
  #stage: 'open' | 'closing' | 'closed' = 'open';

  constructor(needs: Needs, server: GrpcServer, address: string) {
    this.#needs = needs;
    this.#server = server;
    this.#intake = needs.intakes.add({
      name: `server:grpc:${address}`,
      closeOn: 'listeners',
      close: () => this.#close(),
      abort: (reason) => this.#abort(reason),
      state: () => 'open',
      unfinished: () => (this.#stage === 'closing' ? [{ kind: 'connection', name: `gRPC calls on ${address}` }] : []),
    });
    this.#followMethods();
  }

  /** Comes after each binding. */
  followListeners(): void {
    for (const listener of this.#server.http2Servers?.keys() ?? []) {
      if (this.#silentPeers.has(listener)) continue;
      markManaged(listener);
      this.#silentPeers.set(listener, new SilentPeers(listener));
    }
  }

  holders(): Holder[] {
    return [...this.#calls].map(({ name }) => ({ kind: 'call', name }));
  }

  async #close(): Promise<void> {
    this.#stage = 'closing';
    for (const peers of this.#silentPeers.values()) peers.drop();
    await new Promise<void>((resolve) => this.#server.tryShutdown(resolve));
    this.#stage = 'closed';
  }

  #abort(reason: Error): void {
    this.#calls.cut(reason);
    this.#server.forceShutdown();
  }

  #followMethods(): void {
    const { handlers } = this.#server;
    if (!(handlers instanceof Map)) return;
    const follow = (method: Method): void => {
      patch(method, 'func', (proceed, [call, respond]) => {
        const work = new Work(method.path).join(this.#calls).join(this.#intake.list);
        if (method.type === 'unary') return this.#followCall(work, proceed, call as Duplex, respond as Respond);
        this.#followStream(work, call as Duplex, respond as Respond | undefined);
        return proceed();
      });
    };
    handlers.forEach(follow);
    patch(handlers, 'set', (proceed, [, method]) => {
      follow(method as Method);
      return proceed();
    });
  }

  /** grpc-js says `cancelled` at the end of every call. */
  #followCall(work: Work, proceed: Proceed, call: Duplex, respond: Respond): unknown {
    let wasAnswered = false;
    let isPending = false;
    let handler: Work | undefined;
    const answer: Respond = (...reply) => {
      wasAnswered = true;
      if (!isPending) handler?.end();
      return respond(...reply);
    };
    call.once('cancelled', () => {
      const goesOn = !work.isOver && (isPending || !wasAnswered);
      if (goesOn) handler = this.#needs.keep(this.#intake)(work.name, wasAnswered);
      work.end();
    });
    try {
      const result = proceed([call, answer]);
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

  /** Only a call in which the client alone streams has `respond`. */
  #followStream(work: Work, call: Duplex, respond: Respond | undefined): void {
    const { streams, finishesStreams } = this.#needs;
    call.once('cancelled', () => work.end());
    if (finishesStreams) return;
    const end = (): void => {
      if (respond) return void respond(SHUTTING_DOWN);
      // Its writer hears of the end only when the call has closed.
      patch(call, 'write', () => false);
      call.emit('error', SHUTTING_DOWN);
    };
    const stream = streams.follow({ name: work.name, end });
    call.once('cancelled', stream.done);
    for (const method of ['_write', 'push'].filter((each) => hasMethods(call, [each]))) {
      patch(call, method, (proceed, [message]) => {
        // An upload that is complete leaves a call that only has to be answered.
        if (respond && message === null) stream.done();
        else stream.sent();
        return proceed();
      });
    }
  }
}
