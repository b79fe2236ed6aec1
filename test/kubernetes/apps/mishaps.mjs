// A service whose routes make things go wrong. With the argument `unreachable` its start fails, and with `job` it is a long job.
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Background, bootstrap, Health, mountHealth, Servers } from 'tidewell';

const [, , mode] = process.argv;
let isStuck = false;

async function answer({ url }, reply) {
  if (url === '/stick') isStuck = true;
  if (url === '/crash') setImmediate(() => Promise.reject(new Error('a stray error')));
  await sleep(Number(url.split('?')[1] ?? 0));
  reply.end();
}

const database = {
  provide: 'Database',
  useFactory: () => ({}),
  onStart() {
    if (mode === 'unreachable') throw new Error('cannot reach postgres://shop:not-for-you@db/shop');
  },
};

const web = {
  provide: 'Web',
  inject: [Servers, Health, 'Database'],
  useFactory(servers, health) {
    health.addLiveness('Consumer', () => !isStuck);
    return { listen: () => servers.listen(mountHealth(createServer(answer), health), { port: 3000 }) };
  },
  onStart: ({ listen }) => listen(),
};

class Backfill {
  async run({ signal }) {
    console.log('began');
    await sleep(600_000, undefined, { signal });
  }
}
Background({ once: true })(Backfill.prototype, 'run', Object.getOwnPropertyDescriptor(Backfill.prototype, 'run'));

await bootstrap({ module: class AppModule {}, providers: [database, mode === 'job' ? Backfill : web] });
