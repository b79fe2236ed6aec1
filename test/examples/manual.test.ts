import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { compileFunction } from 'node:vm';
import { describe, expect, it, onTestFinished } from 'vitest';
import { examplesOf } from '../support/manual.js';
import { script } from '../support/processes.js';

const running = (page: string, env = {}) => script(`(async () => { ${examplesOf(page)[0]} })()`, { env });

it('runs the script of the page on scripts', async () => {
  const run = running('scripts.md');
  expect([await run.exit, run.lines().at(-1)]).toEqual([0, 'Copied batch 3']);
});

describe('the example of the page on settings', () => {
  it('starts after a 503 from its vault', async () => {
    const statuses = [503, 200];
    const vault = createServer((_, reply) => reply.writeHead(statuses.shift()!).end('{"apiKey":"abcd"}')).listen(
      0,
      '127.0.0.1',
    );
    onTestFinished(() => void vault.close());
    await once(vault, 'listening');
    const run = running('settings.md', { VAULT_URL: `http://127.0.0.1:${(vault.address() as AddressInfo).port}` });
    expect([await run.exit, run.lines(), statuses]).toEqual([0, ['Connecting with a key of 4 characters'], []]);
  });

  it('refuses a bad setting', async () => {
    const run = running('settings.md', { VAULT_URL: 'vault' });
    expect([await run.exit, run.stderr]).toEqual([1, expect.stringContaining('Set VAULT_URL to a URL')]);
  });
});

describe('the tests of the page on testing', async () => {
  const packages = {
    vitest: await import('vitest'),
    tidewell: await import('tidewell'),
    'tidewell/testing': await import('tidewell/testing'),
    'tidewell/leases': await import('tidewell/leases'),
    'tidewell/nestjs': await import('tidewell/nestjs'),
    '@nestjs/common': await import('@nestjs/common'),
    '@nestjs/testing': await import('@nestjs/testing'),
  };
  for (const code of examplesOf('testing.md'))
    compileFunction(code, ['require', 'exports']).call({}, (name) => packages[name], {});
});
