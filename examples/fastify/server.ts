import Fastify, { type FastifyReply } from 'fastify';
import { Health, Inject, Injectable, OnStart, Scopes, Servers } from 'tidewell';
import { healthRoutes, requestScope, serveFastify } from 'tidewell/fastify';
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
    const send = (reply: FastifyReply, { status, body }: Answer): FastifyReply => reply.code(status).send(body);
    const web = Fastify()
      .setErrorHandler((error: Error, _, reply) => send(reply, this.api.failure(error)))
      .get('/', () => welcome(this.port))
      .get('/bookings', async (_, reply) => send(reply, await this.api.list()))
      .post('/bookings', async (request, reply) => send(reply, await this.api.book(request.body)));
    await web.register(healthRoutes(this.health));
    await web.register(requestScope(this.scopes));
    const { host, port } = this.config;
    this.port = (await serveFastify(this.servers, web, { host, port })).port;
  }
}
