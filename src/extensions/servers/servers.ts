import type { AddressInfo, ListenOptions, Server } from 'node:net';
import {
  anything,
  badOption,
  check,
  flag,
  location,
  port,
  readOptions,
  whole,
  type Check,
  type Schema,
} from '../../common/options/checks.js';
import { inheritedSocket } from './inherited.js';
import type { Listeners } from './listeners.js';
import { isServer } from './runtimes.js';
import { isSocketServer, type SocketServer } from './websockets/socket-servers.js';

const SERVER: Check<Server> = check(
  'a server from node:http, https, http2, net or tls, such as createServer(expressApp)',
  isServer,
);

const MANAGEABLE: Check<Server> = check(
  "ws's WebSocketServer, socket.io's Server, or a server from node:http, https, http2, net or tls, such as createServer(expressApp)",
  isServer,
);

const LISTEN = {
  port,
  host: location,
  path: location,
  backlog: whole(0),
  exclusive: flag,
  ipv6Only: flag,
  reusePort: flag,
  readableAll: flag,
  writableAll: flag,
  fd: anything,
  inherit: check<boolean | string>(
    "true, or the socket's name",
    (value) => typeof value === 'boolean' || typeof value === 'string',
  ),
} satisfies Schema;

/** Node's own options for `listen`. The port may be a string, such as the value of an environment variable. */
export type ListenTo = Omit<ListenOptions, 'port' | 'signal'> & {
  port?: number | string | undefined;
  /** Uses the socket passed by systemd, if any, instead of the port or path. A string picks it by its `FileDescriptorName`. */
  inherit?: boolean | string | undefined;
};

/** The app's servers, which drain before any shutdown hook runs. Inject it anywhere. */
export class Servers {
  /** @internal */
  readonly listeners: Listeners;

  /** @internal */
  constructor(listeners: Listeners) {
    this.listeners = listeners;
  }

  /** Aborts when the listeners close, after the drain delay. Use this signal to end event streams and long polls. */
  get closing(): AbortSignal {
    return this.listeners.closing;
  }

  /**
   * Listens, and drains the server at shutdown. Resolves to the address, or rejects with Node's error.
   *
   * @example const { port } = await servers.listen(createServer(handler), { port: 3000 });
   */
  listen(server: Server, options: ListenTo & { path: string }): Promise<string>;
  listen(server: Server, options: ListenTo): Promise<AddressInfo>;
  async listen(server: Server, options: ListenTo): Promise<AddressInfo | string> {
    const { inherit, ...given } = readOptions(options, LISTEN, 'servers.listen()');
    const unbound = this.listeners.skipInScript(given);
    if (unbound) return unbound;
    const fd = inherit ? inheritedSocket(inherit) : undefined;
    const checked: typeof given = fd === undefined ? given : { fd };
    if (checked.port === undefined && checked.path === undefined && checked.fd === undefined) {
      const wanted = `a port or a path that is set${inherit ? ', as no socket was inherited' : ''}`;
      throw badOption('The options argument of servers.listen()', options, wanted);
    }
    await this.listeners.listen(SERVER(server, 'The server'), checked);
    return server.address() as AddressInfo | string;
  }

  /**
   * Drains a server whose `listen` is called by other code. Call this before the server accepts connections. The clients of
   * a ws or socket.io server are disconnected so that they reconnect, and the underlying HTTP server is drained too.
   *
   * @example const sockets = servers.manage(new WebSocketServer({ server }));
   */
  manage<S extends Server | SocketServer>(server: S): S {
    if (isSocketServer(server)) this.listeners.manageSockets(server);
    else this.listeners.manage(MANAGEABLE(server, 'The argument of servers.manage()'));
    return server;
  }
}
