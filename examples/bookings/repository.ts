import { Injectable, OnShutdown, OnStart, Scopes } from 'tidewell';
import { Database } from './database.js';
import { Transaction } from './transaction.js';

export interface Booking {
  readonly id: number;
  readonly seat: string;
  readonly name: string;
}

@Injectable()
export class BookingRepository {
  private booked: number = 0;

  constructor(
    private readonly database: Database,
    private readonly scopes: Scopes,
    /** This is a singleton, so it holds a proxy to the transaction of whichever request is calling. */
    private readonly transaction: Transaction,
  ) {}

  @OnStart
  async migrate(): Promise<void> {
    await this.database.transaction(async (queries) => {
      // Replicas that start together would otherwise race to create the tables.
      await queries.query('select pg_advisory_xact_lock(1)');
      await queries.query('create table if not exists seats (seat text primary key)');
      await queries.query(
        'create table if not exists bookings (id serial primary key, seat text not null references seats, name text not null)',
      );
      await queries.query(
        'create table if not exists runs (stopped_at timestamptz not null default now(), booked integer not null)',
      );
    });
  }

  /** Takes the seat and records who has it, both or neither. Resolves to nothing if the seat is taken. */
  async book(seat: string, name: string): Promise<Booking | undefined> {
    await this.scopes.current?.resolve(Transaction);
    const { queries } = this.transaction;
    const taken = await queries.query('insert into seats values ($1) on conflict do nothing returning seat', [seat]);
    if (taken.rows.length === 0) return undefined;
    const { rows } = await queries.query<Booking>('insert into bookings (seat, name) values ($1, $2) returning *', [
      seat,
      name,
    ]);
    await this.transaction.commit();
    this.booked++;
    return rows[0];
  }

  latest(): Promise<Booking[]> {
    return this.database.query('select * from bookings order by id desc limit 100');
  }

  /** This can still write, because a provider stops before what it depends on. */
  @OnShutdown({ timeout: '2s' })
  async recordRun(): Promise<void> {
    await this.database.query('insert into runs (booked) values ($1)', [this.booked]);
  }
}
