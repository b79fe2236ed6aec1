import { commandOf, runsNode } from './commands.js';
import { fieldsOf, listIn, textOf, type Fields, type Workload } from './workloads.js';

/** A container that is assumed to run a Node app with Tidewell. */
export interface AppContainer {
  readonly workload: Workload;
  readonly container: Fields;
}

/** Well-known images that are often deployed next to an app, and are never the app itself. */
const OTHER_SOFTWARE: RegExp =
  /(^|\/)(redis|valkey|postgres|postgresql|pgbouncer|mysql|mariadb|mongo|mongodb|rabbitmq|kafka|nats|memcached|elasticsearch|minio|nginx|envoy|haproxy|busybox|alpine|curl|kubectl)([:@]|$)/;

/**
 * Guesses which containers run the app, to avoid false alarms about a database or a proxy. It picks containers whose
 * command or environment suggests Node, and those that run the same image with its default command. If nothing suggests
 * Node, it picks each pod's first container, unless that has a command or a well-known image. `names` overrides the
 * guess.
 */
export function findApps(workloads: readonly Workload[], names: readonly string[]): AppContainer[] {
  const all = workloads.flatMap((workload) => workload.containers.map((container) => ({ workload, container })));
  if (names.length > 0) return all.filter(({ container }) => names.includes(textOf(container.name)));
  const ofNode = all.filter(({ container }) => showsNode(container));
  const images = new Set(ofNode.map(({ container }) => container.image));
  if (ofNode.length > 0)
    return all.filter((app) => ofNode.includes(app) || (images.has(app.container.image) && !app.container.command));
  return all.filter(({ workload, container }) => container === workload.containers[0] && mayBeApp(container));
}

function showsNode(container: Fields): boolean {
  const variables = listIn(container.env).map((variable) => textOf(fieldsOf(variable).name));
  return runsNode(commandOf(container)) || variables.some((name) => /^(TIDEWELL_|NODE_(ENV|OPTIONS)$)/.test(name));
}

function mayBeApp(container: Fields): boolean {
  return commandOf(container).length === 0 && !OTHER_SOFTWARE.test(textOf(container.image));
}
