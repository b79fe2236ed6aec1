import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { onTestFinished } from 'vitest';
import { until } from './index.js';

export const LOCAL = { port: 0, host: '127.0.0.1' };
export const get = (path = '/') => `GET ${path} HTTP/1.1\r\nHost: test\r\n\r\n`;

let pem: string | undefined;

/** A throwaway self-signed certificate. */
export function certificate() {
  const args = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -days 1 -keyout - -out -'.split(' ');
  pem ??= execFileSync('openssl', args, { encoding: 'utf8', stdio: 'pipe' });
  return { key: pem, cert: pem };
}

/** A raw client, which shows exactly what arrives and how the connection ends. */
export async function dial(port: number, secure = false, host = '127.0.0.1') {
  const socket = secure ? connectTls({ port, host, rejectUnauthorized: false }) : connect(port, host);
  onTestFinished(() => void socket.destroy());
  const client = {
    socket,
    text: '',
    error: undefined as string | undefined,
    closed: new Promise((resolve) => socket.on('close', resolve)),
    send: (text: string) => new Promise((resolve) => socket.write(text, resolve)),
    got: (text: string) => until(() => client.text.includes(text)),
    /** Each reply as its status and its Connection header. */
    replies: () =>
      [...client.text.matchAll(/HTTP\/1\.1 ([2-5]\d\d)[^]*?connection: ([\w-]+)/gi)].map(
        ([, code, connection]) => `${code} ${connection}`,
      ),
  };
  socket.setEncoding('latin1').on('data', (chunk) => (client.text += chunk));
  socket.on('error', (error: NodeJS.ErrnoException) => (client.error = error.code));
  await once(socket, secure ? 'secureConnect' : 'connect');
  return client;
}

/** With an empty SETTINGS frame. */
export const HTTP2_PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0';

export const upgrade = (path = '/') =>
  `GET ${path} HTTP/1.1\r\nHost: test\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n` +
  `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${Buffer.alloc(16).toString('base64')}\r\n\r\n`;

/** Sends a greeting, waits for the first answer, and then neither speaks nor hangs up. */
export async function silentPeer(port: number, greeting: string, secure = false) {
  const options = { port, host: '127.0.0.1', allowHalfOpen: true };
  const socket = secure
    ? connectTls({ ...options, rejectUnauthorized: false, ALPNProtocols: ['h2'] })
    : connect(options);
  onTestFinished(() => void socket.destroy());
  socket.on('error', () => undefined).write(greeting, 'latin1');
  await once(socket, 'data');
  return socket;
}
