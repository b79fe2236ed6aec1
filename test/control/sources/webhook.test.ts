import { webhook, type ControlEvent } from 'tidewell/control';
import { beforeEach, describe, expect, it } from 'vitest';
import { errorOf, gate } from '../../support/index.js';
import { control, log, record } from '../../support/story.js';
import { dial } from '../../support/sockets.js';

beforeEach(() => void (log.length = 0));

describe('webhook', () => {
  async function open(fallback: (event: ControlEvent) => unknown = record) {
    const app = await control({ sources: [webhook({ port: 0, token: 's3cret' })], fallback }, [], {
      drainDelay: '10s',
    });
    const { address } = app.eventsOf('listening')[0];
    const post = async (path, init: any = {}) =>
      (
        await fetch(`http://${address}${path}`, {
          method: 'POST',
          ...init,
          headers: { authorization: 'Bearer s3cret', ...init.headers },
        })
      ).status;
    return { app, address, post, port: Number(address.split(':')[1]) };
  }

  it('takes an authorised POST on loopback, and nothing else', async () => {
    const { app, address, post } = await open();
    const json = { 'content-type': 'application/json' };
    expect(address).toMatch(/^127\.0\.0\.1:/);
    expect([
      await post('/deploy/done?x=1', { headers: json, body: '{"v":2}' }),
      await post('/', { body: 'text' }),
    ]).toEqual([202, 202]);
    const wrong = [
      { method: 'GET' },
      { headers: { authorization: '' } },
      { headers: { authorization: 'Bearer s3cre' } },
      { headers: { origin: 'null' } },
      { headers: json, body: '{' },
    ];
    expect(await Promise.all([...wrong.map((init) => post('/x', init)), post('/a%0Ab')])).toEqual([
      405, 401, 401, 403, 400, 400,
    ]);
    void app.stop();
    expect([await post('/late'), log]).toEqual([503, ['webhook/deploy/done {"v":2}', 'webhook "text"']]);
  });

  it('answers 413 without waiting for the rest of a large body', async () => {
    const { port, post } = await open(() => undefined);
    const head = 'POST /x HTTP/1.1\r\nHost: test\r\nAuthorization: Bearer s3cret\r\n';
    for (const rest of [
      'Content-Length: 99999999\r\n\r\n',
      `Transfer-Encoding: chunked\r\n\r\nffffff\r\n${'x'.repeat(2 ** 20 + 1)}`,
    ]) {
      const client = await dial(port);
      await client.send(head + rest).then(() => client.got('413'));
    }
    expect(await post('/x', { body: 'x'.repeat(2 ** 20) })).toBe(202);
  });

  it('refuses events, rather than drop accepted ones, when its queue is full', async () => {
    const busy = gate();
    const { post } = await open((event) => busy.then(() => record(event)));
    const codes: number[] = [];
    while (codes.length < 103) codes.push(await post('/x'));
    expect(codes.slice(100)).toEqual([202, 429, 429]);
    busy.open();
    await expect.poll(() => log.length).toBe(101);
  });

  it('needs a token on any other address, and fails the start if its port is taken', async () => {
    expect(errorOf(() => webhook({ port: 1, host: '0.0.0.0' })).message).toContain('needs a "token"');
    expect(errorOf(() => webhook({ port: 1, token: '' })).message).toContain('needs a "token"');
    await expect(control({ sources: [webhook({ port: (await open()).port })] })).rejects.toMatchObject({
      cause: { code: 'EADDRINUSE' },
    });
  });
});
