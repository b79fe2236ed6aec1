import { createTestApp } from 'tidewell/testing';
import { expect, it, vi } from 'vitest';
import { CONFIG } from '../bookings/config.js';
import { Database } from '../bookings/database.js';
import { BookingRepository } from '../bookings/repository.js';
import { AppModule } from './app.module.js';
import { Server } from './server.js';

it('books through a fake repository, and keeps bad input from it', async () => {
  const book = vi.fn(async (seat: string, name: string) => ({ id: 7, seat, name }));
  await using app = await createTestApp(AppModule)
    .overrideProvider(CONFIG)
    .useValue({ host: '127.0.0.1', port: 0 })
    .overrideProvider(Database)
    .useValue({})
    .overrideProvider(BookingRepository)
    .useValue({ book })
    .start();
  const post = (body: string) =>
    fetch(`http://127.0.0.1:${app.get(Server).port}/bookings`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
    });

  expect(await (await post('{"seat":"1A","name":"Ada"}')).json()).toEqual({ id: 7, seat: '1A', name: 'Ada' });
  for (const body of ['{"seat":"1A"}', '{"seat":1,"name":"Ada"}', '{"seat":"\\u0000","name":"Ada"}', '[]', '{']) {
    expect((await post(body)).status).toBe(400);
  }
  expect(book.mock.calls).toEqual([['1A', 'Ada']]);
});

it('rolls back what a request wrote before its handler failed', async () => {
  await using app = await createTestApp(AppModule)
    .overrideProvider(CONFIG)
    .useValue({ host: '127.0.0.1', port: 0, dataDir: 'memory://' })
    .start();
  vi.spyOn(console, 'error').mockImplementationOnce(() => undefined);
  await app.get(Database).query(`alter table bookings add check (name <> 'Nobody')`);
  const book = async (name: string) => {
    const request = {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ seat: '1A', name }),
    };
    return (await fetch(`http://127.0.0.1:${app.get(Server).port}/bookings`, request)).status;
  };

  // The first takes the seat and then fails, so only a rollback leaves it for the second.
  expect([await book('Nobody'), await book('Ada'), await book('Bob')]).toEqual([500, 201, 409]);
});
