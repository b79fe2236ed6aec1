import type { Socket } from 'node:net';
import type { Undo } from '../../common/patch/patch.js';
import type { Origin } from '../../lifecycle/index.js';
import type { OutgoingCall } from './call.js';
import { watchOnRead } from './on-read.js';
import {
  asksForBody,
  DATABASES,
  endsWithEndOfResult,
  endsWithReadyForQuery,
  HEAD_LENGTH,
  isSmtpAddress,
  MYSQL,
  MYSQL_BUFFER_LENGTH,
  opensSmtp,
  POSTGRES,
  SMTP,
  type Protocol,
} from './protocols.js';

export type Chunk = string | Uint8Array;

/**
 * For a message longer than this, only a copy of the first bytes is kept, so that an idle connection does not retain
 * the message.
 */
const LONGEST_KEPT: number = 4096;

/**
 * Records the last message that an outgoing socket wrote, and whether the server answered. The message is parsed only
 * during a stop.
 */
export class Connection {
  readonly socket: WeakRef<Socket>;
  /**
   * The host and port, or the path, passed to `connect`. It is `undefined` if the socket connected before watching
   * began.
   */
  address: string | undefined;
  /** When the socket last wrote, or began to connect. */
  since: number = 0;
  /** When the socket last received data, if it has received any after `since`. */
  readAt: number | undefined;
  origin: Origin | undefined;
  /** Removes the patch of a socket that reads through the option `onread`. */
  readonly release: Undo;
  /**
   * The socket's `bytesRead` when watching began, used to detect reads that bypass our patches. The first observed read
   * clears it.
   */
  #bytesBefore: number | undefined;
  #message: Chunk | undefined;
  #length: number = 0;
  #isFirstMessage: boolean = false;
  #isSmtp: boolean = false;
  #isSendingMailBody: boolean = false;
  /** PostgreSQL and SMTP answer in parts, so for them a read alone does not end the call. */
  #hasReadLastPart: boolean = false;
  #answerLength: number = 0;
  #endsLikeMySqlResult: boolean = false;

  constructor(socket: Socket) {
    this.socket = new WeakRef(socket);
    this.#bytesBefore = socket.bytesRead;
    this.release = watchOnRead(this.socket, (data) => this.read(data));
  }

  get isOpen(): boolean {
    return this.socket.deref()?.destroyed === false;
  }

  connects(address: string, origin: Origin | undefined): void {
    this.address = address;
    this.#message = undefined;
    this.#begin(origin);
  }

  wrote(message: Chunk, origin: Origin | undefined): void {
    const isFirstSeen = this.#message === undefined;
    if (isFirstSeen) this.#isSmtp = opensSmtp(headOf(message));
    this.#isFirstMessage = isFirstSeen && this.address !== undefined;
    this.#length = message.length;
    this.#message = message.length > LONGEST_KEPT ? Buffer.from(headOf(message), 'latin1') : message;
    this.#begin(origin);
  }

  read(data: Uint8Array): void {
    this.#bytesBefore = undefined;
    this.readAt = performance.now();
    this.#answerLength += data.length;
    this.#endsLikeMySqlResult = endsWithEndOfResult(data);
    this.#hasReadLastPart ||= this.#isSmtp ? this.#isSendingMailBody : endsWithReadyForQuery(data);
    this.#isSendingMailBody = this.#isSmtp && asksForBody(data);
  }

  /**
   * Returns the connection's latest call, or `undefined` unless its last message expects an answer or it is still
   * opening.
   */
  call(): OutgoingCall | undefined {
    const { since, origin, readAt } = this;
    const socket = this.socket.deref();
    // The socket has read data that bypassed our patches, so we would never see the answer either.
    if (!socket || socket.bytesRead > (this.#bytesBefore ?? Infinity)) return undefined;
    const address = this.address ?? `${socket.remoteAddress ?? 'an unknown host'}:${socket.remotePort ?? '?'}`;
    if (this.#message === undefined) {
      if (socket.destroyed || socket.bytesRead > 0) return undefined;
      if (isSmtpAddress(address)) return { name: `${SMTP.call} at ${address}`, since, origin, endedAt: undefined };
      return { name: `a new connection to ${address}`, since, origin, endedAt: undefined, isOpening: true };
    }

    const head = headOf(this.#message);
    const message = { head, length: this.#length, isFirstOfConnection: this.#isFirstMessage };
    const protocol = (this.#isSmtp ? [SMTP] : DATABASES).find(({ isQuestion }) => isQuestion(message));
    if (!protocol) return undefined;
    const endedAt = this.#isAnswered(protocol) || socket.destroyed ? (readAt ?? since) : undefined;
    return { name: `${protocol.call} at ${address}`, since, origin, endedAt };
  }

  #isAnswered(protocol: Protocol): boolean {
    if (protocol === POSTGRES || protocol === SMTP) return this.#hasReadLastPart;
    if (protocol === MYSQL && this.#answerLength >= MYSQL_BUFFER_LENGTH) return this.#endsLikeMySqlResult;
    return this.#answerLength > 0;
  }

  #begin(origin: Origin | undefined): void {
    this.since = performance.now();
    this.origin = origin;
    this.readAt = undefined;
    this.#hasReadLastPart = false;
    this.#answerLength = 0;
  }
}

function headOf(message: Chunk): string {
  return typeof message === 'string'
    ? message.slice(0, HEAD_LENGTH)
    : String.fromCharCode(...message.subarray(0, HEAD_LENGTH));
}
