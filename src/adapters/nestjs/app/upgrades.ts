import type { IncomingMessage } from 'node:http';
import type { Server, Socket } from 'node:net';
import type { Runtime } from '../../../app/runtime.js';
import { onAbort } from '../../../common/async/signals.js';
import { nextTurn, settlesWithin } from '../../../common/async/waits.js';
import { LIMITS } from '../../../common/limits.js';
import { intercept } from '../../../common/patch/emitters.js';
import type { Undo } from '../../../common/patch/patch.js';
import { disconnect } from '../../../extensions/servers/websockets/disconnect.js';
import { closeOf, SocketClients } from '../../../extensions/servers/websockets/socket-clients.js';
import { Work, WorkGroup, WorkQuery, type RunningIntake } from '../../../lifecycle/index.js';

/** A close frame with the status 1001, "going away" (RFC 6455, sections 5.5.1 and 7.4.1). */
const GOING_AWAY: Buffer = Buffer.from([0x88, 0x02, 0x03, 0xe9]);

const NAME: string = 'an upgraded socket';

interface Needs extends Pick<Runtime, 'settings' | 'options' | 'status' | 'streams' | 'losses'> {
  /** The intakes whose replies may be sent over an upgraded socket. */
  readonly overSockets: readonly RunningIntake[];
}

/**
 * Closes the upgraded sockets that belong to no gateway, such as GraphQL subscriptions. Their packages would close them
 * only in a destroy hook, which runs after the drain, so the open sockets would block the drain.
 */
export class Upgrades {
  readonly #needs: Needs;
  readonly #open: WorkGroup = new WorkGroup();

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  watch(server: Server): Undo {
    return intercept(server, (emitted) => {
      if (emitted[0] === 'upgrade') this.#add(emitted[1] as IncomingMessage, emitted[2] as Socket);
      return false;
    });
  }

  /** Resolves when all upgraded sockets have closed. */
  ended(): Promise<void> {
    return this.#open.finished();
  }

  #add(request: IncomingMessage, socket: Socket): void {
    const isWebSocket = request.headers.upgrade?.toLowerCase() === 'websocket';
    const closed = closeOf(socket);
    const goodbye = (): void => {
      if (isWebSocket && socket.writable) socket.write(GOING_AWAY);
      socket.resume().end();
    };
    const end = async (): Promise<void> => {
      await this.#untilQuiet(socket, closed);
      if (socket.destroyed || SocketClients.of(socket)) return;
      this.#needs.streams.noteEndedInSilence(NAME);
      await disconnect(this.#needs, closed, { socket, goodbye, drop: () => socket.destroy() });
    };
    const unlisten = onAbort(this.#needs.status.closing, () => void end());
    void new Work(NAME).join(this.#open).during(() => closed.then(unlisten));
  }

  /**
   * Waits until the socket seems idle. Its protocol is unknown, so idle means that no handler is running and no bytes
   * are being sent or received.
   */
  async #untilQuiet(socket: Socket, closed: Promise<unknown>): Promise<void> {
    const { options, streams, overSockets } = this.#needs;
    const answered = (): Promise<void> =>
      new WorkQuery(() => overSockets.flatMap(({ work }) => work.pieces())).finished();
    const timeToLimit = (): number => streams.deadline() - performance.now();
    while (timeToLimit() > 0) {
      const before = socket.bytesRead + socket.bytesWritten;
      if (await settlesWithin(closed, Math.min(options.streams?.idle ?? LIMITS.idleSocket, timeToLimit()))) return;
      if (SocketClients.of(socket)) return;
      const isAnswered = await settlesWithin(answered().then(nextTurn), timeToLimit());
      if (isAnswered && socket.bytesRead + socket.bytesWritten === before) return;
    }
    if (SocketClients.of(socket)) return;
    socket.pause();
    await answered().then(nextTurn);
  }
}
