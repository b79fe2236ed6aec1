import type { Socket } from 'node:net';
import { noop } from '../../common/async/promises.js';
import { privateSymbol, type Undo } from '../../common/patch/patch.js';

type OnRead = (this: unknown, length: number, buffer: Uint8Array) => unknown;

/**
 * Reports the reads of a socket that has the option `onread`, as in postgres.js. Such a socket never calls `push`, so
 * this wraps the callback, which Node keeps under a private symbol.
 */
export function watchOnRead(socket: WeakRef<Socket>, read: (data: Uint8Array) => void): Undo {
  const key = privateSymbol(socket.deref() ?? {}, 'kBufferCb');
  const callback = key && (Reflect.get(socket.deref() ?? {}, key) as OnRead | null);
  if (!key || !callback) return noop;
  const setCallback = (value: OnRead): void => void Reflect.set(socket.deref() ?? {}, key, value);
  setCallback(function (length, buffer) {
    read(buffer.subarray(0, length));
    return callback.call(this, length, buffer);
  });
  return () => setCallback(callback);
}
