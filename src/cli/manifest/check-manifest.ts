import { listOf, plural, printable } from '../../common/text.js';
import { usage, type Result } from '../command.js';
import { findApps } from './find-apps.js';
import { readDocuments } from './read.js';
import { findingsOf } from './rules.js';
import { objectsIn, textOf, workloadsIn } from './workloads.js';

/**
 * Checks a Kubernetes manifest for settings that would lose work during a shutdown. `names` selects the containers to
 * check.
 */
export async function checkManifest(file: string, names: readonly string[]): Promise<Result> {
  const objects = objectsIn(await readDocuments(file));
  const workloads = workloadsIn(objects);
  if (workloads.length === 0)
    throw usage('The manifest has no workload, such as a Deployment, so there is nothing to check.');
  const apps = findApps(workloads, names);
  const unknown = names.find((name) => !apps.some(({ container }) => container.name === name));
  if (unknown) throw usage(`The manifest has no container named ${unknown}. Check the value of --container.`);

  const containers = new Set(apps.map(({ container }) => container));
  const findings = apps.flatMap((app) => findingsOf(app, containers, objects));
  const namesWhere = (isChecked: boolean): string[] =>
    workloads.flatMap((workload) =>
      workload.containers
        .filter((each) => containers.has(each) === isChecked)
        .map(({ name }) => `${workload.name} (${textOf(name)})`),
    );
  const [checked, skipped] = [namesWhere(true), namesWhere(false)];
  const errors = findings.filter(({ level }) => level === 'error').length;
  const lines = [
    ...findings.flatMap(({ level, workload, container, field, problem, fix }) => [
      `${level}: ${workload}, container ${container}, ${field}`,
      `  ${problem}.`,
      `  ${fix}`,
      '',
    ]),
    checked.length > 0
      ? `Checked ${listOf(checked)}: ${plural(errors, 'error')}, ${plural(findings.length - errors, 'warning')}.`
      : 'No container was checked.',
    ...(skipped.length > 0
      ? [`Skipped, as they do not appear to run Node: ${listOf(skipped)}. To check one, add --container NAME.`]
      : []),
    ...(apps.some(({ container }) => !container.command)
      ? ["The manifest does not show an image's default command. Make sure that it starts node directly."]
      : []),
  ];
  return {
    exitCode: errors > 0 ? 1 : 0,
    text: lines.map(printable).join('\n'),
    json: { ok: errors === 0, findings, checked, skipped },
  };
}
