import { createServer } from 'node:http';
import { getRequestListener } from '@hono/node-server';
import { Hono } from 'hono';
import { Health, Injectable, mountHealth, OnStart, REQUEST, Scopes, Servers } from 'tidewell';

@Injectable()
export class Web {
  readonly routes = new Hono();

  constructor(
    scopes: Scopes,
    private health: Health,
    private servers: Servers,
  ) {
    this.routes.use(async (context, next) => {
      // Hono has caught a handler's error by the time that next() resolves, so only the status tells of it.
      const handle = async () => {
        await next();
        if (context.res.status >= 500) throw context.error ?? new Error(`The status was ${context.res.status}`);
      };
      await scopes.run(handle, { values: [[REQUEST, context.req]] }).catch((error: unknown) => {
        if (context.res.status < 500) throw error;
      });
    });
  }

  @OnStart async listen() {
    const server = mountHealth(createServer(getRequestListener(this.routes.fetch)), this.health);
    await this.servers.listen(server, { port: process.env.PORT ?? 3000, host: process.env.HOST });
  }
}
