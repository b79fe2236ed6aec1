import { commandOf, runsNode } from './commands.js';
import { fieldsOf, listIn, textOf, type Fields, type Workload } from './workloads.js';

/** A container that is taken to run a Node app with Tidewell. */
export interface AppContainer {
  readonly workload: Workload;
  readonly container: Fields;
}

/** Images that are often deployed beside an app, and are never one. */
const OTHER_SOFTWARE: RegExp =
  /(^|\/)(redis|valkey|postgres|postgresql|pgbouncer|mysql|mariadb|mongo|mongodb|rabbitmq|kafka|nats|memcached|elasticsearch|minio|nginx|envoy|haproxy|busybox|alpine|curl|kubectl)([:@]|$)/;

/**
 * A manifest does not say what an image holds, and a finding about a database would be a false alarm. So the apps are the
 * containers that show a sign of Node, and those with the same image. If there is no such sign, each pod's first container
 * counts, unless it has a command or a well-known image. `names` overrules all of that.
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
