import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { files } from 'tidewell/control';
import { beforeEach, describe, expect, it } from 'vitest';
import { sleep, until } from '../../support/index.js';
import { control, log } from '../../support/story.js';
import { temporary } from '../../support/processes.js';

beforeEach(() => void (log.length = 0));

describe('files', () => {
  async function watch(root: string, path: string, options = {}) {
    await control({
      sources: [files(join(root, path), options)],
      fallback: ({ topic, payload }) => log.push(`${topic} ${String(payload).slice(root.length + 1)}`),
    });
    /** Waits for `count` events, and returns all that came since the last call. */
    return async (count = 1) => {
      await until(() => log.length >= count);
      return log.splice(0);
    };
  }

  it('follows a file through repeated saves by rename', async () => {
    const root = temporary();
    writeFileSync(join(root, 'app.json'), '0');
    const nextEvents = await watch(root, 'app.json');
    for (const version of '123') {
      writeFileSync(join(root, 'app.json~'), version);
      renameSync(join(root, 'app.json~'), join(root, 'app.json'));
      expect(await nextEvents()).toEqual(['file/change app.json']);
    }
    rmSync(join(root, 'app.json'));
    expect(await nextEvents()).toEqual(['file/unlink app.json']);
    writeFileSync(join(root, 'app.json'), '4');
    expect(await nextEvents()).toEqual(['file/add app.json']);
  });

  it.each(['app.json', '.'])("follows a ConfigMap's symlink swaps, watching %s", async (path) => {
    const root = temporary();
    const publish = (version: number) => {
      mkdirSync(join(root, `..v${version}`));
      writeFileSync(join(root, `..v${version}/app.json`), String(version));
      symlinkSync(`..v${version}`, join(root, '..data_tmp'));
      renameSync(join(root, '..data_tmp'), join(root, '..data'));
      rmSync(join(root, `..v${version - 1}`), { recursive: true, force: true });
    };
    publish(1);
    symlinkSync('..data/app.json', join(root, 'app.json'));
    const nextEvents = await watch(root, path);
    for (const version of [2, 3, 4]) {
      publish(version);
      expect(await nextEvents()).toEqual(['file/change app.json']);
    }
  });

  const byRename = (root: string) => {
    renameSync(join(root, 'live'), join(root, 'previous'));
    renameSync(join(root, 'next'), join(root, 'live'));
  };
  const byLink = (root: string) => {
    symlinkSync('next', join(root, 'link'));
    renameSync(join(root, 'link'), join(root, 'current'));
  };
  it.each([
    ['live/config', 'live', byRename],
    ['live', 'live', byRename],
    ['live/config/app.json', 'live', byRename],
    ['.', 'live', byRename],
    ['current/config', 'current', byLink],
  ])('goes on hearing %s after %s was swapped', async (path, swapped, swap) => {
    const root = temporary();
    for (const folder of ['live/config', 'next/config']) {
      mkdirSync(join(root, folder), { recursive: true });
      writeFileSync(join(root, folder, 'app.json'), folder);
    }
    if (swapped === 'current') symlinkSync('live', join(root, 'current'));
    const nextEvents = await watch(root, path, { ignore: ['previous', 'next'] });
    swap(root);
    expect(await nextEvents()).toEqual([`file/change ${swapped}/config/app.json`]);
    await sleep(150);
    writeFileSync(join(root, swapped, 'config/app.json'), 'edited');
    expect(await nextEvents()).toEqual([`file/change ${swapped}/config/app.json`]);
  });

  it.each([
    [true, ['file/add a/b/deep.json', 'file/add top.json']],
    [false, ['file/add top.json']],
  ])('filters a folder, with recursive: %s', async (recursive, expected) => {
    const root = temporary();
    for (const folder of ['a/b', 'skip']) mkdirSync(join(root, folder), { recursive: true });
    const nextEvents = await watch(root, '.', { recursive, include: ['*.json'], ignore: ['skip'] });
    for (const file of ['skip/no.json', 'no.txt', 'a/b/deep.json', 'top.json']) writeFileSync(join(root, file), '');
    expect(await nextEvents(expected.length)).toEqual(expected);
  });
});
