import { Socket } from 'node:net';
import { expectMethods, patchProperty, type Undo } from '../../common/patch/patch.js';
import type { CurrentOrigin } from './call.js';
import { Connection, type Chunk } from './connection.js';

/**
 * Closed connections are swept from the list at this size, and then whenever the list has doubled. A `close` listener
 * would not work, as some clients remove listeners that they did not add.
 */
const FIRST_SWEEP: number = 64;

/** `server` is set on an accepted socket, and `_parent` on a TLS socket that took over a plain one. */
type AnySocket = Socket & { readonly server?: unknown; readonly _parent?: Socket | null };

/**
 * Tracks the process's outgoing sockets by patching `Socket.prototype`, because Node has no public event for a write.
 */
export class Connections {
  readonly #bySocket: WeakMap<Socket, Connection> = new WeakMap();
  readonly #all: Set<Connection> = new Set();
  readonly #currentOrigin: CurrentOrigin;
  #sweepAt: number = FIRST_SWEEP;

  constructor(currentOrigin: CurrentOrigin) {
    this.#currentOrigin = currentOrigin;
  }

  get all(): Connection[] {
    return [...this.#all];
  }

  of(socket: Socket | null | undefined): Connection | undefined {
    return socket ? this.#bySocket.get(socket) : undefined;
  }

  /** Installs the patches. If this runtime's sockets differ from Node's, throws before it has patched anything. */
  watch(): Undo {
    const { prototype } = Socket;
    expectMethods(prototype, 'connect', '_write', '_writev', 'push');
    if (!Object.isExtensible(prototype)) throw new Error('net.Socket is frozen');
    const undo = [
      observe('connect', (socket, first, second) =>
        this.#connectionOf(socket).connects(addressIn([first, second]), this.#currentOrigin()),
      ),
      observe('_write', (socket, message) => this.#wrote(socket, message)),
      observe('_writev', (socket, parts) =>
        this.#wrote(socket, (parts as { chunk?: unknown }[] | undefined)?.[0]?.chunk),
      ),
      observe('push', (socket, data) => {
        if (data instanceof Uint8Array) this.#bySocket.get(socket)?.read(data);
      }),
    ];
    return () => {
      for (const step of undo) step();
      for (const { release } of this.#all) release();
    };
  }

  #wrote(socket: AnySocket, message: unknown): void {
    if (socket.server || !isChunk(message)) return;
    this.#connectionOf(socket).wrote(message, this.#currentOrigin());
  }

  #connectionOf(socket: AnySocket): Connection {
    return this.#bySocket.get(socket) ?? this.#add(socket);
  }

  #add(socket: AnySocket): Connection {
    const connection = new Connection(socket);
    const plain = this.of(socket._parent);
    connection.address = plain?.address;
    if (plain) this.#all.delete(plain);
    if (this.#all.size >= this.#sweepAt) this.#sweep();
    this.#bySocket.set(socket, connection);
    this.#all.add(connection);
    return connection;
  }

  #sweep(): void {
    for (const connection of this.#all) if (!connection.isOpen) this.#all.delete(connection);
    this.#sweepAt = Math.max(FIRST_SWEEP, 2 * this.#all.size);
  }
}

/**
 * Calls `observer` before the method `key` of every socket. It avoids `patch`, which would double the cost of each read
 * and write.
 */
function observe(key: string, observer: (socket: AnySocket, first: unknown, second: unknown) => void): Undo {
  const original = Reflect.get(Socket.prototype, key) as (...args: unknown[]) => unknown;
  let isActive = true;
  function wrapper(this: AnySocket, ...args: unknown[]): unknown {
    if (isActive) observer(this, args[0], args[1]);
    return original.apply(this, args);
  }
  const restore = patchProperty(Socket.prototype, key, { value: wrapper, writable: true });
  return () => {
    isActive = false;
    if (Reflect.get(Socket.prototype, key) === wrapper) restore();
  };
}

function isChunk(value: unknown): value is Chunk {
  return typeof value === 'string' || value instanceof Uint8Array;
}

/** Reads the arguments of `connect`: options, a port and a host, or a path. Node's own callers wrap them in an array. */
function addressIn(args: readonly unknown[]): string {
  const [first, second] = args.flat();
  const isPath = typeof first === 'string' && Number.isNaN(Number(first));
  const { host, port, path } = (
    typeof first === 'object' && first ? first : { host: second, port: first, path: isPath && first }
  ) as Record<string, unknown>;
  if (typeof path === 'string' && path) return path;
  return `${typeof host === 'string' ? host : 'localhost'}:${Number(port)}`;
}
