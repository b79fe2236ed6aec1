// Rehearses a deploy of the Express example, on a database of its own.
import { spawnSync } from 'node:child_process';

const PORT = process.env.PORT ?? '3000';
const env = { ...process.env, PORT, HOST: '127.0.0.1', DATABASE_URL: '', DATA_DIR: 'memory://' };
const drill = [
  'dist/cli/main.js',
  'drill',
  '--url',
  `http://127.0.0.1:${PORT}/bookings`,
  '--',
  process.execPath,
  'build/examples/express/main.js',
];
process.exitCode = spawnSync(process.execPath, drill, { env, stdio: 'inherit' }).status ?? 1;
