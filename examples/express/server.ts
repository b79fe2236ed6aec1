import { createServer } from 'node:http';
import express, { type ErrorRequestHandler, type Response } from 'express';
import { Health, Inject, Injectable, OnStart, Scopes, Servers } from 'tidewell';
import { healthRoutes, requestScope } from 'tidewell/express';
import { BookingsApi, welcome, type Answer } from '../bookings/api.js';
import { CONFIG, type Config } from '../bookings/config.js';

@Injectable()
export class Server {
  port?: number;

  constructor(
    private readonly api: BookingsApi,
    private readonly health: Health,
    private readonly scopes: Scopes,
    private readonly servers: Servers,
    @Inject(CONFIG) private readonly config: Config,
  ) {}

  @OnStart
  async listen(): Promise<void> {
    const send = (response: Response, { status, body }: Answer): unknown => response.status(status).json(body);
    const onError: ErrorRequestHandler = (error: Error, _, response, next) =>
      response.headersSent ? next(error) : send(response, this.api.failure(error));
    const web = express()
      .use(healthRoutes(this.health))
      .use(requestScope(this.scopes))
      .get('/', (_, response) => response.type('text').send(welcome(this.port)))
      .get('/bookings', async (_, response) => send(response, await this.api.list()))
      .post('/bookings', express.json(), async (request, response) => send(response, await this.api.book(request.body)))
      .use(onError);
    const { host, port } = this.config;
    this.port = (await this.servers.listen(createServer(web), { host, port })).port;
  }
}
