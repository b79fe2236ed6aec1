import { createServer } from 'node:http';
import { Injectable, OnStart, Servers } from 'tidewell';
import { WebSocketServer } from 'ws';

@Injectable()
export class Chat {
  private server = createServer();
  readonly sockets = new WebSocketServer({ server: this.server });

  constructor(private servers: Servers) {}

  @OnStart async listen() {
    this.servers.manage(this.sockets);
    await this.servers.listen(this.server, { port: process.env.PORT ?? 3000, host: process.env.HOST });
  }
}
