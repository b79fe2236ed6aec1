import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { checkManifest } from '../../src/cli/manifest/check-manifest.js';
import { CLI, node, temporary } from '../support/processes.js';

const NODE = ['node', 'dist/main.js'];
const told = (value: string) => ({ env: [{ name: 'TIDEWELL_GRACE_SECONDS', value }] });
const podOf = (container = {}, pod = {}, ...others: object[]) => ({
  ...pod,
  containers: [
    { name: 'api', image: 'shop', command: NODE, ports: [{ containerPort: 3000 }], ...container },
    ...others,
  ],
});
const deployment = (...args: Parameters<typeof podOf>) => ({
  kind: 'Deployment',
  metadata: { name: 'shop' },
  spec: { template: { spec: podOf(...args) } },
});

function check(content: object | string | Buffer, ...containers: string[]): Promise<any> {
  const file = join(temporary(), 'manifest');
  writeFileSync(file, typeof content === 'string' || content instanceof Buffer ? content : JSON.stringify(content));
  return checkManifest(file, containers);
}

const findingsOf = async (...args: Parameters<typeof check>) =>
  (await check(...args)).json.findings.map(({ level, field }) => `${level} ${field}`);

it('passes deploy/kubernetes.yaml with no finding', async () => {
  expect((await checkManifest('deploy/kubernetes.yaml', [])).json).toMatchObject({
    findings: [],
    checked: ['Deployment/bookings (bookings)'],
  });
});

it('reads the standard input, names the workload, the container, the field and the fix, and exits with 1', async () => {
  const run = node([CLI, 'check', '--manifest', '-']);
  run.child.stdin!.end(JSON.stringify(deployment({ name: 'api\u001b[2J', command: ['npm', 'start'] })));
  expect([await run.exit, run.stdout]).toEqual([
    1,
    expect.stringMatching(
      /^error: Deployment\/shop, container api\\u001b\[2J, command\n.*npm.*\n {2}Start Node directly/,
    ),
  ]);
});

describe('a command', () => {
  const sh = (script: string, shell = 'sh') => [shell, '-c', script];

  it.each([
    [['/usr/local/bin/yarn', 'start']],
    [['dumb-init', '--', 'npm', 'start']],
    [['doppler', 'run', '--', 'npm', 'start']],
    [sh('node main.js')],
    [sh('node migrate.js && node main.js', '/bin/bash')],
    [sh('exec npm start')],
    [sh('exec node main.js | tee log')],
    [sh('exec 2>&1; node main.js')],
    [sh('echo "exec node"; node main.js # exec node')],
  ])('%j keeps the signal', async (command) => {
    expect(await findingsOf(deployment({ command }))).toEqual(['error command']);
  });

  it.each([
    [['tini', '--', 'node', 'main.js']],
    [['node', 'node_modules/.bin/npm-stats']],
    [sh('npm run migrate && exec node main.js 2>&1')],
    [sh('node main.js', 'bash')],
    [['sh', '-ec', 'export A=1\nif [ -f a ]; then\n  exec node \\\n a.js\nelse exec node b.js; fi']],
    [sh('trap "kill $pid" TERM; node main.js & pid=$!; wait')],
  ])('%j passes the signal on', async (command) => {
    expect(await findingsOf(deployment({ command }))).toEqual([]);
  });

  it('is also read from args alone', async () => {
    expect(await findingsOf(deployment({ command: undefined, args: ['npm', 'start'] }))).toEqual(['error args']);
  });
});

describe('the grace period', () => {
  const sleeps = { lifecycle: { preStop: { exec: { command: ['/bin/sh', '-c', 'sleep 10'] } } } };

  it.each([
    [told('60'), 60, []],
    [told('20'), 60, []],
    [told('61'), 60, ['error env TIDEWELL_GRACE_SECONDS']],
    [told('soon'), 30, ['error env TIDEWELL_GRACE_SECONDS']],
    [{ ...told('30'), ...sleeps }, 30, ['error env TIDEWELL_GRACE_SECONDS']],
    [{ ...told('20'), ...sleeps }, 30, []],
    [{}, 60, ['warning terminationGracePeriodSeconds']],
    [sleeps, 40, []],
    [{ envFrom: [{ secretRef: { name: 'unseen' } }] }, 60, []],
    [{}, 5, ['error terminationGracePeriodSeconds']],
    [{ ...told('5'), ports: [] }, 5, []],
    [sleeps, 10, ['error terminationGracePeriodSeconds']],
  ])('with %j and %d s gives %j', async (container, terminationGracePeriodSeconds, findings) => {
    expect(await findingsOf(deployment(container, { terminationGracePeriodSeconds }))).toEqual(findings);
  });

  it.each([
    { envFrom: [{ configMapRef: { name: 'settings' } }] },
    {
      env: [
        {
          name: 'TIDEWELL_GRACE_SECONDS',
          valueFrom: { configMapKeyRef: { name: 'settings', key: 'TIDEWELL_GRACE_SECONDS' } },
        },
      ],
    },
  ])('is also read from a ConfigMap, by %j', async (container) => {
    const settings = { kind: 'ConfigMap', metadata: { name: 'settings' }, data: { TIDEWELL_GRACE_SECONDS: '90' } };
    expect(await findingsOf({ kind: 'List', items: [settings, deployment(container)] })).toEqual([
      'error env TIDEWELL_GRACE_SECONDS',
    ]);
  });
});

it.each([
  [{ livenessProbe: { httpGet: { path: '/api/readyz' } } }, ['error livenessProbe']],
  [{ livenessProbe: { httpGet: { path: '/healthz' } } }, []],
  [{ readinessProbe: { httpGet: { path: '/readyz' } } }, ['warning readinessProbe']],
  [{ readinessProbe: { httpGet: { path: '/readyz' }, periodSeconds: 5, failureThreshold: 1 } }, []],
])('finds in the probes %j: %j', async (container, findings) => {
  expect(await findingsOf(deployment(container))).toEqual(findings);
});

it.each([
  [{ name: 'proxy', image: 'cloud-sql-proxy' }, ['warning containers']],
  [{ name: 'proxy', image: 'cloud-sql-proxy', args: ['--max-sigterm-delay=30s'] }, []],
  [{ name: 'proxy', image: 'envoy', lifecycle: { preStop: { sleep: { seconds: 30 } } } }, []],
  [{ name: 'metrics', image: 'statsd-exporter' }, []],
])('finds in the sidecar %j: %j', async (sidecar, findings) => {
  expect(await findingsOf(deployment({}, {}, sidecar))).toEqual(findings);
});

describe('the containers that are checked', () => {
  const redis = deployment({ name: 'cache', image: 'redis:7', command: ['sh', '-c', 'redis-server'] });

  it('are not those of other software, unless they are named', async () => {
    expect([await findingsOf(redis), await findingsOf(redis, 'cache')]).toEqual([[], ['error command']]);
  });

  it.each([[['sh', '-c', 'reth node --port 1']], [['node', '--endpoint=a']]])(
    'are not those with a subcommand node, as in %j',
    async (args) => {
      expect((await check(deployment({ command: undefined, args }))).json.checked).toEqual([]);
    },
  );

  it('include one that shows no sign of Node, if none does', async () => {
    expect(await findingsOf(deployment({ command: undefined }, { terminationGracePeriodSeconds: 1 }))).toHaveLength(1);
  });

  it("are found in every kind of workload, and not again in a cluster's own copies", async () => {
    const spec = podOf({ command: ['npm', 'start'] });
    const items = [
      { kind: 'Pod', metadata: { name: 'a' }, spec },
      { kind: 'CronJob', metadata: { name: 'b' }, spec: { jobTemplate: { spec: { template: { spec } } } } },
      { kind: 'Rollout', metadata: { name: 'c' }, spec: { template: { spec } } },
      { metadata: { name: 'e' }, spec },
      { kind: 'ReplicaSet', metadata: { name: 'd', ownerReferences: [{}] }, spec: { template: { spec } } },
    ];
    expect((await check({ kind: 'List', items })).json.findings.map(({ workload }) => workload)).toEqual([
      'Pod/a',
      'CronJob/b',
      'Rollout/c',
      'Workload/e',
    ]);
  });
});

describe('a file', () => {
  const YAML = `---
# Source: shop/templates/empty.yaml
---
kind: ConfigMap
data:
  alert: |
    {{- if .Firing }} {{ .Values }}
---
kind: StatefulSet
metadata: { name: first, name: shop }
x-base: &base { command: [npm, start] }
spec:
  template:
    spec:
      containers:
        - <<: *base
          name: api
`;

  it.each([
    ['with empty documents, braces in text, a repeated key and a merged anchor', YAML],
    ['with Windows line ends and a byte-order mark', `\ufeff${YAML.replaceAll('\n', '\r\n')}`],
    ['in UTF-16', Buffer.from(`\ufeff${YAML}`, 'utf16le')],
  ])('is read %s', async (_, content) => {
    expect((await check(content)).json.findings).toMatchObject([{ workload: 'StatefulSet/shop', field: 'command' }]);
  });

  const laughs = Array.from(
    { length: 30 },
    (_, level) => `a${level + 1}: &a${level + 1} [${Array(9).fill(`*a${level}`).join()}]`,
  );

  it.each([
    ['not rendered', 'kind: Pod\nmetadata:\n  name: {{ .Values.name }}\n'],
    ['not rendered', '{{- if .Values.enabled }}\nkind: Pod\n{{- end }}\n'],
    ['expand without end', ['a0: &a0 [x]', ...laughs].join('\n')],
    ['too large', Buffer.alloc(9 * 2 ** 20, ' ')],
    ['neither YAML nor JSON: .* line 2', 'kind: Pod\n\tspec: ]'],
    ['no workload', '&list { kind: List, items: [*list] }'],
    ['no workload', ''],
  ])('is refused with the cause "%s"', async (cause, content) => {
    await expect(check(content)).rejects.toThrow(new RegExp(`TIDEWELL_USAGE: .*${cause}`));
  });
});
