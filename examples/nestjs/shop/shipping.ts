import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { CommandHandler, ofType, Saga } from '@nestjs/cqrs';
import { map, type Observable } from 'rxjs';
import { Database } from './database.js';

export class OrderPlaced {
  constructor(readonly id: string) {}
}

class ShipOrder {
  constructor(readonly id: string) {}
}

@Injectable()
export class OrderSagas {
  @Saga()
  ship = (events: Observable<object>): Observable<ShipOrder> =>
    events.pipe(
      ofType(OrderPlaced),
      map(({ id }) => new ShipOrder(id)),
    );
}

@CommandHandler(ShipOrder)
export class Shipping {
  constructor(private readonly database: Database) {}

  async execute({ id }: ShipOrder): Promise<void> {
    // Stands for the call to a carrier.
    await sleep(900);
    await this.database.record('shipment', id);
  }
}
