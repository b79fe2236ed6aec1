import { ChildProcess } from 'node:child_process';
import { Server, Socket } from 'node:net';
import { addressOf } from '../../../common/addresses.js';

/** Node's names for the kinds of handle that are described in more detail below. */
const DETAILED: ReadonlySet<string> = new Set(['TCPServerWrap', 'TCPSocketWrap', 'PipeWrap', 'TTYWrap', 'ProcessWrap']);

/** Node's names for resources that are about to finish by themselves, and so are not reported as open. */
const PASSING: RegExp = /^(CloseReq|Immediate|\w*(Write|Shutdown)Wrap)$/;

const WATCHER: string = 'a file watcher';

const PLAIN_NAMES: Record<string, string> = {
  Timeout: 'a timer',
  UDPWrap: 'a UDP socket',
  MessagePort: 'a worker thread or message port',
  FSEventWrap: WATCHER,
  StatWatcher: WATCHER,
  FSReqCallback: 'a file operation',
  FSReqPromise: 'a file operation',
};

/** Only `_getActiveHandles` returns the handle objects. It is undocumented; without it, the warning just has less detail. */
export function activeHandles(): unknown[] {
  return (process as { _getActiveHandles?: () => unknown[] })._getActiveHandles?.() ?? [];
}

export function watchesFiles(): boolean {
  return process.getActiveResourcesInfo().some((kind) => PLAIN_NAMES[kind] === WATCHER);
}

/** Describes the handles that would keep the process running without `process.exit()`. */
export function openHandles(): string[] {
  const handles = activeHandles();
  const kinds = process
    .getActiveResourcesInfo()
    .filter((kind) => !PASSING.test(kind) && !(handles.length > 0 && DETAILED.has(kind)));
  return [...handles.flatMap(describe), ...kinds.map((kind) => PLAIN_NAMES[kind] ?? kind)];
}

function describe(handle: unknown): string | [] {
  if (handle instanceof Server) return handle.listening ? `a server on ${addressOf(handle)}` : [];
  // Check for a socket first: the standard streams are sockets, and reading `ChildProcess` loads `node:child_process`.
  if (handle instanceof Socket) return describeSocket(handle);
  const isRunning = handle instanceof ChildProcess && handle.exitCode === null && handle.signalCode === null;
  return isRunning ? `child process ${String(handle.pid)} (${handle.spawnfile})` : [];
}

function describeSocket(handle: Socket): string | [] {
  if (handle.destroyed || handle === process.stdout || handle === process.stderr) return [];
  if ((handle as { fd?: number }).fd === 0) return handle.readableFlowing ? 'standard input' : [];
  // A pool ends its sockets without waiting for the peer to close, so an ended socket is not a leak.
  if (handle.writableEnded && handle.writableLength === 0) return [];
  return handle.remoteAddress
    ? `a socket to ${handle.remoteAddress}:${String(handle.remotePort)}`
    : 'a pipe or Unix socket';
}
