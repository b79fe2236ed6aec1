import { Injectable, Scope } from '@nestjs/common';
import { CommandBus, CommandHandler, CqrsModule, EventBus, EventsHandler, ofType, Saga } from '@nestjs/cqrs';
import { map, type Observable } from 'rxjs';
import { expect, it } from 'vitest';
import { CLEAN, compile, Database } from './nestjs/support.js';

class Ordered {}
class Ship {}

@CommandHandler(Ship)
class Shipping {
  constructor(readonly db: Database) {}
  execute() {
    return this.db.work('command', 300);
  }
}

@Injectable()
class Sagas {
  @Saga() ship = (events: Observable<any>) =>
    events.pipe(
      ofType(Ordered),
      map(() => new Ship()),
    );
}

function handlerOf(scope: Scope) {
  @EventsHandler(Ordered, { scope })
  class Billing {
    constructor(readonly db: Database) {}
    handle() {
      return this.db.work('event', 300);
    }
  }
  return Billing;
}

it.each([
  ['an event handler', 'event', [handlerOf(Scope.DEFAULT)]],
  ['a request-scoped event handler', 'event', [handlerOf(Scope.REQUEST)]],
  ["a saga's command", 'command', [Sagas, Shipping]],
])('finishes %s of an event that is published just before the stop', async (_, work, providers) => {
  const { module, db, seen } = await compile({ imports: [CqrsModule.forRoot()], providers });
  await module.init();
  module.get(EventBus).publish(new Ordered());
  await module.close();
  expect(db.story).toEqual([`${work} began`, `${work} done`, 'closed']);
  expect(seen).toMatchObject(CLEAN);
});

@CommandHandler(Ship)
class Refusing {
  execute(): Promise<void> {
    throw new Error('out of stock');
  }
}

it.each([
  ['whose handler throws at once', [Refusing], 'out of stock'],
  ['that has no handler', [], 'No handler found'],
])('throws for a command %s, as plain Nest does, and leaves no rejection', async (_, providers, message) => {
  const { module, seen } = await compile({ imports: [CqrsModule.forRoot()], providers });
  await module.init();
  expect(() => module.get(CommandBus).execute(new Ship())).toThrow(message);
  await module.close();
  expect(seen).toMatchObject(CLEAN);
});
