// The flags of this folder include exactOptionalPropertyTypes, which `tsc --init` turns on.
import { createServer } from 'node:http';
import { Server } from '@grpc/grpc-js';
import Fastify, { type FastifyTypeProvider } from 'fastify';
import { pino } from 'pino';
import * as tidewell from 'tidewell';
import type { ControlOptions, FilesOptions, LinesOptions, WebhookOptions } from 'tidewell/control';
import { healthRoutes, requestScope, serveFastify } from 'tidewell/fastify';
import { serveGrpc, type GrpcHealthOptions } from 'tidewell/grpc';
import type { LeaseOptions } from 'tidewell/leases';
import type { LifecycleModuleOptions } from 'tidewell/nestjs';
import type { OtelOptions } from 'tidewell/otel';
import { expectTypeOf } from 'vitest';

const unset = process.env.ANYTHING;
const app = tidewell.createApp(class AppModule {});

void tidewell.bootstrap(class AppModule {}, {
  gracePeriod: unset,
  terminationLog: unset,
  streams: { idle: unset },
  health: { port: unset, host: unset, paths: { readiness: unset } },
  intakes: { only: unset, rules: { '*': { lease: unset, catchUp: unset } } },
});
tidewell.OnStart({ timeout: unset, retry: { delay: unset } });
tidewell.Cron('* * * * *', { timezone: unset, backoff: { max: unset } });
void app.servers.listen(createServer(), { port: unset, host: unset });
void serveGrpc(app.servers, new Server(), { port: unset, host: unset });
void app.lifecycle.waitUntil(() => true, { interval: unset });

/** The optional keys that refuse `undefined`. */
type Strict<T> = T extends unknown
  ? {
      [K in keyof T]-?: object extends Pick<T, K> ? (Record<K, undefined> extends Pick<T, K> ? never : K) : never;
    }[keyof T]
  : never;
expectTypeOf<Strict<{ strict?: string; tolerant?: string | undefined }>>().toEqualTypeOf<'strict'>();
expectTypeOf<
  Strict<
    | tidewell.BootstrapOptions
    | tidewell.HealthOptions
    | tidewell.WatchdogOptions
    | tidewell.WorkerOptions
    | tidewell.CronOptions
    | tidewell.ShutdownOptions
    | tidewell.ProbeOptions
    | tidewell.HandlerOptions
    | tidewell.TaskOptions
    | tidewell.ScopeOptions
    | tidewell.GroupSpec
    | LifecycleModuleOptions
    | LeaseOptions
    | ControlOptions
    | FilesOptions
    | LinesOptions
    | WebhookOptions
    | GrpcHealthOptions
    | OtelOptions
  >
>().toBeNever();

interface Schemas extends FastifyTypeProvider {
  validator: string;
}
const logged = Fastify({ loggerInstance: pino() });
void logged.register(healthRoutes(app.health));
void logged.register(requestScope(app.scopes));
void serveFastify(app.servers, logged, { port: unset, host: unset });
void serveFastify(app.servers, logged.withTypeProvider<Schemas>(), { port: 3000 });
void serveFastify(app.servers, Fastify({ http2: true, loggerInstance: pino() }), { path: '/tmp/socket' });
// @ts-expect-error That is no Fastify.
void serveFastify(app.servers, createServer(), { port: 3000 });
