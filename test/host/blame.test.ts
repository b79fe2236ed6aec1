import { createServer } from 'node:http';
import { LEASES } from 'tidewell/leases';
import { memoryLeases } from 'tidewell/testing';
import { describe, expect, it } from 'vitest';
import { appOf, boom, elapse, gate, never, node, sleep, throwing } from '../support/index.js';
import { LOCAL } from '../support/sockets.js';
import { pass, provider, useStory } from '../support/story.js';

function logged(providers, options = {}) {
  const lines: string[] = [];
  const write = (_, message: string) => void lines.push(message);
  return Object.assign(appOf(providers, { logger: { info: write, warn: write, error: write }, ...options }), { lines });
}
const blameOf = ({ lines }) => lines.at(-1).replace(/^.*?exit code \d+: /, '');
const hangs = (name: string, inject: string[] = []) => node(name, inject, { onShutdown: never });

describe("the stop's last line", () => {
  useStory();

  it('names a worker that hangs, and not the lease and the database that waited for it', async () => {
    const outbox = provider('Outbox', ['db'], { Every: [never, 10, { lease: 'outbox', timeout: '1min' }] });
    const leases = { provide: LEASES, inject: ['db'], useFactory: () => memoryLeases() };
    const app = logged([hangs('db'), outbox, leases], { shutdownTimeout: '5s' });
    await elapse(app.start());
    await pass(100);
    await elapse(app.stop());
    expect(blameOf(app)).toBe('Outbox.every. After that, 2 shutdown hooks timed out, perhaps waiting for it');
  });

  it('names work that was cut before a hook that failed', async () => {
    const app = logged([hangs('db'), node('mail', [], { onShutdown: throwing() })]);
    await elapse(app.start());
    void app.lifecycle.track(never, { name: 'an export' });
    await elapse(app.stop());
    expect(blameOf(app)).toBe(
      'an export, mail.onShutdown. After that, 1 shutdown hook timed out, perhaps waiting for it',
    );
  });

  it('names each of two shutdown hooks that hang with no work before them', async () => {
    const app = logged([hangs('db'), hangs('mail', ['db'])]);
    await elapse(app.start());
    await elapse(app.stop());
    expect(blameOf(app)).toBe('mail.onShutdown, db.onShutdown');
  });

  it('names once a scope whose clean-up hangs too', async () => {
    const app = logged(
      [{ ...node('transaction', [], { onShutdown: { timeout: '1min', run: never } }), scope: 'request' }],
      { shutdownTimeout: '5s' },
    );
    await elapse(app.start());
    void app.scopes.run((scope) => scope.resolve('transaction').then(never), { name: 'an order' });
    await elapse(app.stop());
    expect(blameOf(app)).toBe('an order');
  });

  it("comes with no call to a lease's store whose client has closed", async () => {
    const calls: string[] = [];
    const renew = async () => !!calls.push('renew');
    const outbox = provider('Outbox', [], { Every: [never, 10, { lease: 'outbox', timeout: '1min' }] });
    const db = node('db', [], { onShutdown: () => (calls.push('close'), never()) });
    const leases = { provide: LEASES, inject: ['db'], useFactory: () => ({ ...memoryLeases({ ttl: 100 }), renew }) };
    const app = logged([db, outbox, leases], { shutdownTimeout: '20s' });
    await elapse(app.start());
    await pass(100);
    await elapse(app.stop());
    expect(calls.slice(-2)).toEqual(['renew', 'close']);
  });

  it('names first the failure that began the stop', async () => {
    const app = logged([hangs('db')]);
    await elapse(app.start());
    app.lifecycle.fail(boom);
    await elapse(app.stop());
    expect(blameOf(app)).toBe('boom, db.onShutdown');
  });
});

describe('the advice', () => {
  it.each([
    ['that is stuck', never, 'Find what that work waits for'],
    ['that keeps coming', () => sleep(5), 'If something keeps adding work'],
  ])('fits tracked work %s', async (_, work, advice) => {
    const app = logged([], { drainTimeout: 100 });
    await app.start();
    const track = () => void app.lifecycle.track(() => work().then(() => app.state === 'draining' && track()));
    track();
    await app.stop();
    expect(app.lines.join('\n')).toContain(advice);
  });

  it('on a probe that gets no answer is about what it checks', async () => {
    const app = logged([node('redis', [], { readiness: { timeout: 10, run: never } })]);
    await app.start();
    await app.health.readiness();
    expect(app.lines.at(-1)).toMatch(/is down: .* What it checks is probably down or overloaded/);
  });

  it.each([
    ['a POST with no reply', 'POST', false, { streams: false, longPoll: false }],
    ['a GET with no reply', 'GET', false, { streams: false, longPoll: true }],
    ['a reply that never ends', 'GET', true, { streams: true, longPoll: false }],
  ])('fits %s', async (_, method, begins, expected) => {
    const app = logged([], { drainTimeout: 50 });
    const arrived = gate();
    const server = createServer((_, reply) => (begins && reply.write('.'), arrived.open()));
    const { port } = await app.servers.listen(server, LOCAL);
    await app.start();
    void fetch(`http://127.0.0.1:${port}/orders`, { method })
      .then((reply) => reply.text())
      .catch(() => undefined);
    await arrived;
    await app.stop();
    const text = app.lines.join('\n');
    expect({ streams: text.includes('End streams'), longPoll: text.includes('long poll') }).toEqual(expected);
  });
});
