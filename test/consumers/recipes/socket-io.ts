import { createServer } from 'node:http';
import { Server } from 'socket.io';
import { Injectable, OnShutdown, OnStart, Servers } from 'tidewell';

@Injectable()
export class Chat {
  private server = createServer();
  readonly io = new Server(this.server);

  constructor(private servers: Servers) {}

  @OnStart async listen() {
    this.servers.manage(this.io);
    await this.servers.listen(this.server, { port: process.env.PORT ?? 3000, host: process.env.HOST });
  }

  // The clients have gone by now. This closes the adapter.
  @OnShutdown async close() {
    await this.io.close();
  }
}
