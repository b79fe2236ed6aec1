// TypeORM, BullMQ and a schedule, for the app of nest-start.mjs.
import { BullModule, Processor, WorkerHost } from '@nestjs/bullmq';
import { Module } from '@nestjs/common';
import { Interval, ScheduleModule } from '@nestjs/schedule';
import { TypeOrmModule } from '@nestjs/typeorm';
import { EntitySchema } from 'typeorm';
import { decorate } from './nest.mjs';

const entities = [];

export function tableModule(name) {
  const entity = new EntitySchema({ name, columns: { id: { type: Number, primary: true } } });
  entities.push(entity);
  return TypeOrmModule.forFeature([entity]);
}

class Mailer extends WorkerHost {
  async process() {}
  sweep() {}
}
Processor('mail')(Mailer);
decorate(Mailer, 'sweep', Interval(60_000));
class MailModule {}
Module({ providers: [Mailer] })(MailModule);

export function rootModules({ postgres, redis }) {
  return [
    TypeOrmModule.forRoot({ type: 'postgres', url: `postgres://bench@127.0.0.1:${postgres}/postgres`, entities }),
    BullModule.forRoot({ connection: { host: '127.0.0.1', port: redis } }),
    BullModule.registerQueue({ name: 'mail' }),
    ScheduleModule.forRoot(),
    MailModule,
  ];
}
