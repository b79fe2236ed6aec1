import {
  status,
  ServerCredentials,
  type Server,
  type ServerUnaryCall,
  type ServerWritableStream,
  type sendUnaryData,
} from '@grpc/grpc-js';
import { onAbort } from '../common/async/signals.js';
import { pause } from '../common/async/waits.js';
import { anything, arrayOf, interval, location, port, readOptions, text } from '../common/options/checks.js';
import type { Duration } from '../common/options/duration.js';
import { checkVersion } from '../common/versions.js';
import type { Servers } from '../extensions/servers/servers.js';
import type { Health } from '../health/health.js';
import { isPassing } from '../health/report.js';
import { HEALTH_SERVICE, type Request, type Statuses } from './grpc/messages.js';

const SERVING: number = 1;
const NOT_SERVING: number = 2;
const SERVICE_UNKNOWN: number = 3;

/** The options of {@link mountGrpcHealth}. */
export interface GrpcHealthOptions {
  /**
   * Extra service names that report readiness, besides `''` and `'readiness'`. The name `'liveness'` reports liveness.
   */
  services?: readonly string[] | undefined;
  /** How often a Watch runs the probes. A change of the app's state is sent at once. Default: 1 s. */
  interval?: Duration | undefined;
}

/** Adds the standard health service, with Check, List and Watch. */
export function mountGrpcHealth(server: Server, health: Health, options?: GrpcHealthOptions): void {
  checkVersion('mountGrpcHealth()', '@grpc/grpc-js');
  const { services = [], interval: every = 1000 } = readOptions(
    options,
    { services: arrayOf(text), interval },
    'mountGrpcHealth()',
  );
  const names = new Set(['', 'readiness', 'liveness', ...services]);
  const ask = async (service: string): Promise<number> => {
    if (!names.has(service)) return SERVICE_UNKNOWN;
    return isPassing(await health.probes.answer(service === 'liveness' ? service : 'readiness'))
      ? SERVING
      : NOT_SERVING;
  };
  const { events, closing } = health.probes;

  const watch = async (call: ServerWritableStream<Request, number>): Promise<void> => {
    let wake = new AbortController();
    const unlisten = [
      events.on(({ type }) => (type === 'state' || type === 'operation') && wake.abort()),
      onAbort(closing, () => wake.abort()),
    ];
    call.on('cancelled', () => wake.abort());
    for (let sent; !call.cancelled; await pause(every, wake.signal)) {
      wake = new AbortController();
      const last = closing.aborted;
      const serving = await ask(call.request.service);
      if (serving !== sent) call.write(serving);
      sent = serving;
      if (last) break;
    }
    for (const stop of unlisten) stop();
    call.end();
  };
  server.addService(HEALTH_SERVICE, {
    Check(call: ServerUnaryCall<Request, number>, reply: sendUnaryData<number>): void {
      void ask(call.request.service).then((serving) =>
        serving === SERVICE_UNKNOWN
          ? reply({ code: status.NOT_FOUND, details: 'Unknown service' })
          : reply(null, serving),
      );
    },
    List(_: unknown, reply: sendUnaryData<Statuses>): void {
      const asked = [...names].map(async (name) => [name, await ask(name)] as const);
      void Promise.all(asked).then((statuses) => reply(null, statuses));
    },
    Watch: (call: ServerWritableStream<Request, number>): void => void watch(call),
  });
}

/** Where {@link serveGrpc} listens. */
export interface GrpcListenOptions {
  port: number | string | undefined;
  /** Default: every interface. */
  host?: string | undefined;
  /** Default: no TLS. */
  credentials?: ServerCredentials | undefined;
}

/** Binds a gRPC server, resolves to its port, and drains it with the app's other servers. */
export async function serveGrpc(
  servers: Servers,
  server: Server,
  options: GrpcListenOptions,
): Promise<{ port: number }> {
  const { host = '::', ...given } = readOptions(
    options,
    { port, host: location, credentials: anything },
    'serveGrpc()',
  );
  const name = host.includes(':') ? `[${host}]` : host;
  const asked = { port: port(given.port, 'Option "port" of serveGrpc()') };
  if (servers.listeners.skipInScript(asked)) return asked;
  const target = `${name}:${asked.port}`;
  servers.listeners.refuseIfClosing();
  const binding = new Promise<number>((resolve, reject) => {
    server.bindAsync(target, options.credentials ?? ServerCredentials.createInsecure(), (error, bound) => {
      if (error) return reject(error);
      servers.listeners.manageGrpc(server, `${name}:${bound}`);
      resolve(bound);
    });
  });
  await servers.listeners.opening(binding);
  return { port: await binding };
}
