import type { Server } from 'node:net';
import { patch } from '../../../common/patch/patch.js';
import { Work, WorkGroup, type Core, type RunningIntake } from '../../../lifecycle/index.js';
import type { Holder } from '../advice.js';
import type { KeepHandler } from '../http/handlers.js';
import { SilentPeers } from '../http/silent-peers.js';
import { markManaged } from '../managed.js';
import type { Streams } from '../streams.js';
import { followCall, type GrpcCall, type Respond } from './grpc-call.js';

/** A grpc-js `Server`, described by its shape so that the package need not be loaded. */
export interface GrpcServer {
  tryShutdown(done: () => void): void;
  forceShutdown(): void;
}

/** The private fields of a grpc-js server. */
interface Internals {
  readonly handlers?: Map<string, Method>;
  readonly http2Servers?: Map<Server, unknown>;
}

interface Method {
  readonly path: string;
  readonly type: 'unary' | 'clientStream' | 'serverStream' | 'bidi';
}

export interface GrpcDrainOptions {
  /** Whether the app has asked to let streams finish. Streams then get the whole drain. */
  readonly finishesStreams?: boolean;
  /**
   * Whether a framework such as Nest handles the calls. The drain then does not wait for the answer to a cancelled call,
   * which Nest never sends. It also keeps the server open until the HTTP requests, which may call it, have finished.
   */
  readonly isOfFramework?: boolean;
}

interface Needs extends GrpcDrainOptions, Pick<Core, 'intakes'> {
  readonly streams: Streams;
  readonly keep: (intake: RunningIntake) => KeepHandler;
  /** Waits for the HTTP servers' drain. */
  readonly afterRequests: () => Promise<unknown>;
}

/** Drains one gRPC server as an intake. It tracks the handlers too, because grpc-js waits only for the calls. */
export class GrpcDrain {
  readonly #needs: Needs;
  readonly #server: GrpcServer & Internals;
  readonly #intake: RunningIntake;
  readonly #calls: WorkGroup = new WorkGroup();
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
      isOpenEnded: true,
      unfinished: () => (this.#stage === 'closing' ? [{ kind: 'connection', name: `gRPC calls on ${address}` }] : []),
    });
    this.#followMethods();
  }

  /** Tracks the HTTP/2 servers that grpc-js has opened. Call this after each `bindAsync`. */
  followListeners(): void {
    for (const listener of this.#server.http2Servers?.keys() ?? []) {
      if (this.#silentPeers.has(listener)) continue;
      markManaged(listener);
      this.#silentPeers.set(listener, new SilentPeers(listener));
    }
  }

  holders(): Holder[] {
    return this.#calls.pieces().map(({ name }) => ({ kind: 'call', name }));
  }

  async #close(): Promise<void> {
    const { isOfFramework, afterRequests } = this.#needs;
    if (isOfFramework) await afterRequests();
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
        const work = new Work(method.path).join(this.#calls).join(this.#intake.work);
        const keep = this.#needs.keep(this.#intake);
        const streams = method.type === 'unary' || this.#needs.finishesStreams ? undefined : this.#needs.streams;
        return followCall(
          { work, keep, streams, callsBackIfCancelled: !this.#needs.isOfFramework },
          proceed,
          call as GrpcCall,
          respond as Respond | undefined,
        );
      });
    };
    handlers.forEach(follow);
    patch(handlers, 'set', (proceed, [, method]) => {
      follow(method as Method);
      return proceed();
    });
  }
}
