// The only tests that go below the public API: the core has to run with no extension.
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { Component, createCore, type Settings } from '../../src/lifecycle/index.js';
import { boom, elapse, never, throwing } from '../support/index.js';
import { ROOT } from '../support/processes.js';
import { log, note, pass, says, takes, useStory } from '../support/story.js';
import { readyFile } from './example/ready-file.js';

useStory();

const SETTINGS: Settings = {
  startTimeout: 1000,
  startTimeoutKeepsProcess: true,
  longestStart: () => 1000,
  drainDelay: () => 50,
  drainTimeout: () => 500,
  stragglerTimeout: () => 250,
  hookTimeout: 1000,
  shutdownTimeout: () => 5000,
  slowHookAfter: 5000,
  concurrency: Infinity,
};

/** A core with providers that each depend on the one before. */
function coreOf(...names: string[]) {
  const components = names.map((name, index) => {
    const hooks = [
      { kind: 'start', name, settings: {}, run: () => note(`+${name}`) },
      { kind: 'shutdown', name, settings: {}, run: () => note(`-${name}`) },
    ];
    return Object.assign(new Component(name, 'App'), { index, hooks });
  });
  components.slice(1).forEach((component, index) => component.dependOn(components[index]));
  return createCore(components, SETTINGS);
}

it('starts, drains and stops an app with no extension', async () => {
  const { engine, intakes, status } = coreOf('db', 'orders');
  const intake = intakes.add({
    name: 'in',
    closeOn: 'listeners',
    open: () => note('open'),
    close: () => note('close'),
  });
  await engine.start();
  void intake.run('order', takes(200, 'order'));
  const report = await elapse(engine.stop('SIGTERM'));
  expect(log).toEqual(['+db@0', '+orders@0', 'open@0', 'close@50', 'order@200', '-orders@200', '-db@200']);
  expect([status.state, report]).toMatchObject(['stopped', { ok: true, exitCode: 0, reason: 'SIGTERM' }]);
});

it('cuts and names work that outlasts the drain, with no extension', async () => {
  const { engine, work } = coreOf('db');
  await engine.start();
  void work.track('export', never);
  const { exitCode, errors } = await elapse(engine.stop('SIGTERM'));
  expect([exitCode, log, (errors[0] as Error).message]).toEqual([
    124,
    ['+db@0', '-db@550'],
    'TIDEWELL_DRAIN_TIMEOUT: The drain ran out of time after 500 ms and cut 1: export. Make that work shorter, or raise drainTimeout.',
  ]);
});

it("calls an extension's steps in the order of its interface", async () => {
  const source = readFileSync(join(ROOT, 'src/lifecycle/extension.ts'), 'utf8');
  const steps = [...source.matchAll(/^ {2}(\w+)\?\(/gm)].map(([, step]) => step);
  const { engine, extensions, intakes } = coreOf('db');
  extensions.add({ name: 'spy', ...Object.fromEntries(steps.map((step) => [step, says(step)])) });
  await engine.start();
  const intake = intakes.add({ name: 'in', closeOn: 'drain' });
  intakes.remove(intake);
  intake.begin('never ends');
  await elapse(engine.stop('SIGTERM'));
  expect(log.filter((line) => !line.includes('@'))).toEqual(steps);
  expect(steps).toHaveLength(17);
});

it("logs an extension's failure after the stop, and still calls the next extension", async () => {
  const { engine, events, extensions } = coreOf();
  events.on((event) => event.type === 'error' && log.push(`${event.source}: ${String(event.error)}`));
  extensions.add({ name: 'first', afterStop: throwing(boom) }, { name: 'second', afterStop: says('second') });
  expect([(await elapse(engine.stop('SIGTERM'))).ok, log]).toEqual([true, ['first: Error: boom', 'second']]);
});

it('names the extension that a start is waiting for when its time is up', async () => {
  const { engine, extensions } = coreOf('db');
  extensions.add({ name: 'warm-up', afterStartHooks: never });
  await expect(elapse(engine.start())).rejects.toThrow('did not finish within 1 s. It was waiting for warm-up.');
});

it('keeps no timer while an app with no work is running', async () => {
  await coreOf('db').engine.start();
  await pass(0);
  expect(vi.getTimerCount()).toBe(0);
});

it('runs the example extension of CONTRIBUTING.md', async () => {
  vi.useRealTimers();
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const folder = mkdtempSync(join(tmpdir(), 'tidewell-'));
  const path = join(folder, 'ready');
  const core = coreOf();
  core.extensions.add(readyFile(core, path));
  await core.engine.start();
  const wasThere = existsSync(path);
  const { ok } = await core.engine.stop('SIGTERM');
  vi.useFakeTimers();
  expect([wasThere, ok, existsSync(path)]).toEqual([true, true, false]);
});
