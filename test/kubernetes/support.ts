// These run on the cluster's node, where kubectl and the Services can be reached.
import { execFile, spawn } from 'node:child_process';
import { Agent, request } from 'node:http';
import { createInterface } from 'node:readline';
import { Client } from 'pg';
import { vi } from 'vitest';
import { sleep } from '../support/index.js';

export const NODE = '10.200.0.1';
export const DATABASE_URL = `postgres://postgres@${NODE}/postgres`;
export const soon = <T>(check: () => T | Promise<T>) => vi.waitUntil(check, { timeout: 70_000, interval: 250 });

export const kubectl = (args: string, input?: string) =>
  new Promise<string>((resolve, reject) => {
    const child = execFile('kubectl', args.split(' '), (error, out, err) =>
      error ? reject(new Error(err)) : resolve(out),
    );
    child.stdin!.end(input);
  });

export async function query(sql: string) {
  const client = new Client(DATABASE_URL);
  await client.connect();
  return (await client.query(sql).finally(() => client.end())).rows;
}

interface Settings {
  command?: string[];
  env?: Record<string, string>;
  grace?: number;
  replicas?: number;
  container?: object;
}

export function podSpec({ command, env = {}, grace = 30, container }: Settings) {
  const variables = Object.entries({ DATABASE_URL, ...env }).map(([name, value]) => ({ name, value }));
  const readinessProbe = { httpGet: { path: '/readyz', port: 3000 }, periodSeconds: 2, failureThreshold: 2 };
  const app = {
    name: 'app',
    image: 'shop',
    imagePullPolicy: 'Never',
    command,
    env: variables,
    readinessProbe,
    ...container,
  };
  return { terminationGracePeriodSeconds: grace, containers: [app] };
}

/** Makes a Deployment and its Service from the image `shop`. */
export async function deploy(name: string, settings: Settings) {
  const labels = { app: name };
  const template = { metadata: { labels }, spec: podSpec(settings) };
  const strategy = { rollingUpdate: { maxUnavailable: 0, maxSurge: 1 } };
  const spec = { replicas: settings.replicas ?? 1, strategy, selector: { matchLabels: labels }, template };
  const items = [
    { apiVersion: 'apps/v1', kind: 'Deployment', metadata: { name }, spec },
    {
      apiVersion: 'v1',
      kind: 'Service',
      metadata: { name },
      spec: { selector: labels, ports: [{ port: 80, targetPort: 3000 }] },
    },
  ];
  await kubectl('apply -f -', JSON.stringify({ apiVersion: 'v1', kind: 'List', items }));
}

export interface Ending {
  exitCode: number;
  message?: string;
}

/** Follows the pods with this label. A pod's exit code is there only for a moment before the pod is deleted, so it takes a watch. */
export function watchPods(name: string, onTestFinished: (end: () => void) => void, scope = '') {
  const pods = new Map<string, { isGone: boolean; ending?: Ending }>();
  const fields = '{.type}|{.object.metadata.name}|{.object.status.containerStatuses[0]}{"\\n"}';
  const args = `${scope}get pods -l app=${name} --watch --output-watch-events -o`.split(' ');
  const watch = spawn('kubectl', [...args, `jsonpath=${fields}`]);
  onTestFinished(() => void watch.kill());
  createInterface(watch.stdout).on('line', (line) => {
    const [type, id, ...status] = line.split('|');
    const { state, lastState } = JSON.parse(status.join('|') || '{}');
    const ending = pods.get(id)?.ending ?? lastState?.terminated ?? state?.terminated;
    pods.set(id, { isGone: type === 'DELETED', ending });
  });
  const endings = () => [...pods.values()].flatMap(({ ending }) => ending ?? []);
  return {
    endings,
    firstEnding: () => soon(() => endings()[0]),
    /** Resolves to the Service's address, once it reaches the pods. */
    async ready() {
      await kubectl(`${scope}rollout status deployment/${name} --timeout 90s`);
      const host = await kubectl(`${scope}get service ${name} -o jsonpath={.spec.clusterIP}`);
      await soon(async () => (await ask({ host, path: '/readyz', timeout: 1000 })) === 'ok');
      return host;
    },
    /** `rollout status` returns while the last old pod is still draining, so this also waits for that to be gone. */
    async restart() {
      const old = [...pods.keys()];
      await kubectl(`${scope}rollout restart deployment/${name}`);
      await kubectl(`${scope}rollout status deployment/${name} --timeout 90s`);
      await soon(() => old.every((id) => pods.get(id)!.isGone));
    },
  };
}

interface Question {
  host: string;
  path: string;
  body?: object;
  agent?: Agent;
  timeout?: number;
}

/** Resolves to 'ok' or to what went wrong. Nothing is retried. */
export function ask({ host, path, body, agent = new Agent(), timeout = 60_000 }: Question) {
  const sending = body ? { method: 'POST', headers: { 'content-type': 'application/json' } } : {};
  return new Promise<string>((resolve) => {
    const fail = (error) => resolve(error.code);
    const options = { host, path, agent, signal: AbortSignal.timeout(timeout), ...sending };
    const sent = request(options, (reply) => {
      reply.on('error', fail).resume();
      reply.on('end', () => resolve(reply.statusCode! < 300 ? 'ok' : String(reply.statusCode)));
    });
    sent.on('error', fail).end(body && JSON.stringify(body));
  });
}

const MOST_REQUESTS = 20_000;

/** Keeps asking while `during` runs. Half of the clients keep their connections, and half open one for each request. */
export async function underLoad(
  host: string,
  clients: number,
  next: (id: string) => Pick<Question, 'path' | 'body'>,
  during: () => Promise<unknown>,
) {
  const result = { answered: [] as string[], lost: [] as string[] };
  let sent = 0;
  let isOver = false;
  const loops = Array.from({ length: clients }, async (_, index) => {
    const agent = new Agent({ keepAlive: index % 2 === 0 });
    while (!isOver && sent < MOST_REQUESTS) {
      const id = String(sent++);
      const outcome = await ask({ host, agent, timeout: 15_000, ...next(id) });
      if (outcome === 'ok') result.answered.push(id);
      else result.lost.push(outcome);
      await sleep(Math.random() * 100);
    }
    agent.destroy();
  });
  await during().finally(() => (isOver = true));
  await Promise.all(loops);
  console.log(`${result.lost.length} of ${sent} requests were lost`);
  return result;
}
