import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, type INestApplication } from '@nestjs/common';
import { EventPattern, Payload, Transport, type MicroserviceOptions } from '@nestjs/microservices';
import { Database } from './database.js';

@Controller()
export class PaymentsController {
  constructor(private readonly database: Database) {}

  @EventPattern(process.env.KAFKA_TOPIC ?? 'payments')
  async paid(@Payload() id: unknown): Promise<void> {
    await this.database.record('payment', String(id));
    // Stands for the call to a bank.
    await sleep(50);
  }
}

/** With KAFKA_BROKER, the shop also takes payments. */
export async function takePayments(app: INestApplication): Promise<void> {
  const { KAFKA_BROKER: broker, KAFKA_TOPIC: topic = 'payments' } = process.env;
  if (!broker) return;
  app.connectMicroservice<MicroserviceOptions>({
    transport: Transport.KAFKA,
    options: {
      client: { brokers: [broker] },
      consumer: { groupId: topic, sessionTimeout: 6000, maxWaitTimeInMs: 500 },
      subscribe: { fromBeginning: true },
    },
  });
  await app.startAllMicroservices();
}
