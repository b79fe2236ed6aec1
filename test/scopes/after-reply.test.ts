import { describe, expect, it } from 'vitest';
import { started, throwing, until } from '../support/index.js';
import { FRAMEWORKS } from './frameworks.js';

describe.each(Object.entries(FRAMEWORKS))("in %s, a scope's hook that fails", (_, serve) => {
  it.each([
    [
      'a successful reply is an error with the route',
      () => 'saved',
      'error commit.onShutdown failed after the reply to GET /orders had gone: boom',
    ],
    ['a 500 is a warning', throwing(), 'warn commit.onShutdown failed: boom'],
  ])('after %s', async (_, then, line) => {
    const lines: string[] = [];
    const write = (level: string) => (_, message: string) => void lines.push(`${level} ${message}`);
    const commit = { provide: 'commit', scope: 'request' as const, useFactory: () => ({}), onShutdown: throwing() };
    const app = await started([commit], { logger: { info() {}, warn: write('warn'), error: write('error') } });
    const { port } = await serve(app, { handle: () => (app.get('commit'), then()) });
    await fetch(`http://127.0.0.1:${port}/orders?token=secret`);
    expect(await until(() => lines[0])).toBe(line);
  });
});
