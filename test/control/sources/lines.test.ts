import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';
import { PassThrough } from 'node:stream';
import { lines } from 'tidewell/control';
import { beforeEach, describe, expect, it } from 'vitest';
import { blockLoop, node, until } from '../../support/index.js';
import { LOCAL } from '../../support/sockets.js';
import { control, log, record } from '../../support/story.js';

beforeEach(() => void (log.length = 0));

describe('lines', () => {
  const text = '\ufeff RELOAD  \r\n\r\nset  Level Débug\rset x\nhello  there\nlast';
  const expected = [
    'command/reload []',
    'command/set level ["Débug"]',
    'command/set ["x"]',
    'line "hello  there"',
    'line "last"',
    'input/end',
  ];

  it.each(['utf8', 'utf16le'] as const)(
    'maps %s to commands, however it is split, cased, spaced or ended',
    async (encoding) => {
      const input = new PassThrough();
      await control({ sources: [lines({ input, commands: ['reload', 'set', 'set level'] })], fallback: record });
      for (const byte of Buffer.from(text, encoding))
        await new Promise((resolve) => input.write(Buffer.of(byte), () => setImmediate(resolve)));
      input.end();
      await expect.poll(() => log).toEqual(expected);
    },
  );

  it('delivers every piped line on an interrupt, and drops a half-typed or endless one', async () => {
    const input = new PassThrough();
    const app = await control({ sources: [lines({ input })], fallback: ({ payload }) => log.push(payload as string) }, [
      node('db', [], { onShutdown: () => log.push('closed') }),
    ]);
    input.write(`${'x'.repeat(2 ** 20 + 1)}\n`);
    await until(() => app.eventsOf('warning')[0]);
    const numbers = Array.from({ length: 5000 }, (_, index) => String(index));
    for (const number of numbers) input.write(`${number}\n`);
    input.write('half');
    expect([(await app.stop('SIGINT')).ok, log]).toEqual([true, [...numbers, 'closed']]);
  });

  it('does not take a blocked event loop for an empty pipe', async () => {
    const server = createServer().listen(LOCAL);
    await once(server, 'listening');
    const input = connect((server.address() as AddressInfo).port, LOCAL.host);
    const [writer] = await once(server, 'connection');
    const writeAndBlock = () => {
      writer.write('in the pipe\n');
      blockLoop(100);
    };
    const app = await control({ sources: [lines({ input })], fallback: ({ payload }) => log.push(payload as string) });
    const stopped = app.stop('SIGINT');
    setImmediate(() => setImmediate(writeAndBlock));
    await stopped;
    input.destroy();
    server.close();
    expect(log).toEqual(['in the pipe']);
  });
});
