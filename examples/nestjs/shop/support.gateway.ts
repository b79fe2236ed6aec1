import { setTimeout as sleep } from 'node:timers/promises';
import { MessageBody, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { Database } from './database.js';

@WebSocketGateway()
export class SupportGateway {
  constructor(private readonly database: Database) {}

  @SubscribeMessage('ask')
  async ask(@MessageBody() id: unknown): Promise<string> {
    await this.database.record('question', String(id));
    // Stands for the search for an answer.
    await sleep(100);
    await this.database.record('answer', String(id));
    return 'answered';
  }
}
