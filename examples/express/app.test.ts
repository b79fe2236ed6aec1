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
