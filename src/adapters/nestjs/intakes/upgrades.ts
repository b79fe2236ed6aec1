import type { IncomingMessage } from 'node:http';
import type { Server, Socket } from 'node:net';
import { onAbort } from '../../../common/async/signals.js';
import { after } from '../../../common/async/timers.js';
import { settlesWithin } from '../../../common/async/waits.js';
import { patchEmit } from '../../../common/patch/emitters.js';
import { LIMITS } from '../../../lifecycle/state/limits.js';
import { Calls, type CallsNeeds } from './calls.js';

/** A close frame with the status 1001, "going away" (RFC 6455, sections 5.5.1 and 7.4.1). */
const GOING_AWAY: Buffer = Buffer.from([0x88, 0x02, 0x03, 0xe9]);

/**
 * Ends the upgraded sockets that nobody else has: GraphQL subscriptions, and those of any package that would close them
 * in a destroy hook, which comes after the drain that they hold.
 */
export class Upgrades {
  readonly #needs: CallsNeeds;
  readonly #overSockets: readonly Calls[];
  readonly #closes: Set<Promise<unknown>> = new Set();
  #calls: Calls | undefined;

  constructor(needs: CallsNeeds, overSockets: readonly Calls[]) {
    this.#needs = needs;
    this.#overSockets = overSockets;
  }

  watch(server: Server): void {
    patchEmit(server, (proceed, [event, ...args]) => {
      if (event === 'upgrade') this.#add(args[0] as IncomingMessage, args[1] as Socket);
      return proceed();
    });
  }

  /** Resolves when the sockets that are open now have closed. */
  ended(): Promise<unknown> {
    return Promise.all(this.#closes);
  }

  #add(request: IncomingMessage, socket: Socket): void {
    this.#calls ??= new Calls(this.#needs, { name: 'upgraded sockets', feed: 'pushed' });
    const calls = this.#calls;
    const isWebSocket = request.headers.upgrade?.toLowerCase() === 'websocket';
    const closed = new Promise((resolve) => socket.once('close', resolve));
    const end = async (): Promise<void> => {
      await this.#untilIdle(socket, closed, calls);
      if (socket.destroyed) return;
      if (isWebSocket && socket.writable) socket.write(GOING_AWAY);
      socket.resume().end();
      const cancelDrop = after(LIMITS.goodbye, () => socket.destroy());
      socket.once('close', cancelDrop);
    };
    const unlisten = onAbort(calls.closing, () => void end());
    this.#closes.add(closed);
    void closed.then(() => {
      unlisten();
      this.#closes.delete(closed);
    });
  }

  async #untilIdle(socket: Socket, closed: Promise<unknown>, calls: Calls): Promise<void> {
    for (;;) {
      const before = socket.bytesRead + socket.bytesWritten;
      if (await settlesWithin(closed, Math.min(LIMITS.idleSocket, calls.windDownEnd - performance.now()))) return;
      const isOver = performance.now() >= calls.windDownEnd;
      if (isOver) socket.pause();
      const answered = Promise.all(this.#overSockets.map((each) => each.idle()));
      const isAnswered = await settlesWithin(answered, isOver ? Infinity : calls.windDownEnd - performance.now());
      if (isOver || (isAnswered && socket.bytesRead + socket.bytesWritten === before)) return;
    }
  }
}
