import { ReadinessProbe } from 'tidewell';
import { createTestApp } from 'tidewell/testing';
import { expect, it } from 'vitest';
import { CONFIG } from '../bookings/config.js';
import { Database } from '../bookings/database.js';
import { BookingRepository } from '../bookings/repository.js';
import { AppModule } from './app.module.js';
import { Server } from './server.js';

class UnreachableDatabase {
  @ReadinessProbe async ping() {
    throw new Error('connection refused');
  }
}

it('is alive but not ready while the database is down', async () => {
  await using app = await createTestApp(AppModule)
    .overrideProvider(CONFIG)
    .useValue({ host: '127.0.0.1', port: 0 })
    .overrideProvider(Database)
    .useClass(UnreachableDatabase)
    .overrideProvider(BookingRepository)
    .useValue({})
    .start();
  const url = `http://127.0.0.1:${app.get(Server).port}`;

  expect((await fetch(`${url}/readyz`)).status).toBe(503);
  expect((await fetch(`${url}/healthz`)).status).toBe(200);
  expect((await fetch(`${url}/bookings`, { method: 'POST' })).status).toBe(400);
});
