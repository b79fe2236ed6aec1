import { badOption } from '../../common/options/checks.js';

/** The first file descriptor that systemd passes. See sd_listen_fds(3). */
const FIRST: number = 3;

/** Returns the file descriptor of the named socket that systemd passed to this process. `true` picks the first socket. */
export function inheritedSocket(name: true | string): number | undefined {
  const { LISTEN_PID: pid, LISTEN_FDS: count, LISTEN_FDNAMES: joined = '' } = process.env;
  if (Number(pid) !== process.pid || !(Number(count) > 0)) return undefined;
  const names = joined.split(':');
  const index = name === true ? 0 : names.indexOf(name);
  if (index >= 0) return FIRST + index;
  throw badOption('Option "inherit" of servers.listen()', name, `the name of an inherited socket: ${names.join(', ')}`);
}
