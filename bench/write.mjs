// Prints the microseconds of one small write to a socket, with the option settleTimeout at the value given.
// The step that calls the system is replaced by one that does nothing, because a system call would hide the difference.
import { Socket } from 'node:net';
import { bootstrap } from '../dist/index.mjs';

const WRITES = 2_000_000;
const MESSAGE = Buffer.from('*2\r\n$3\r\nGET\r\n$3\r\nkey\r\n');

await bootstrap({ module: class AppModule {} }, { logger: false, settleTimeout: process.argv[2] });
const socket = new Socket();
socket._writeGeneric = () => undefined;
function time() {
  const began = performance.now();
  for (let count = 0; count < WRITES; count++) socket._write(MESSAGE, 'buffer', undefined);
  return ((performance.now() - began) * 1000) / WRITES;
}
time();
console.log(JSON.stringify({ us: time() }));
