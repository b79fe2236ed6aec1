import { GRACE_VARIABLE, graceFromEnvironment, KUBERNETES } from '../../extensions/process/platforms.js';
import { commandOf, secondsOfSleep, signalKeeper } from './commands.js';
import type { AppContainer } from './find-apps.js';
import { fieldsOf, listIn, textOf, variableOf, type Fields } from './workloads.js';

/** A problem in a manifest. An `error` loses work on every shutdown, and a `warning` may lose work. */
export interface Finding {
  readonly level: 'error' | 'warning';
  readonly workload: string;
  readonly container: string;
  readonly field: string;
  readonly problem: string;
  readonly fix: string;
}

/** The facts about one app container that the rules check. Times are in seconds. */
interface Facts extends AppContainer {
  readonly period: number;
  readonly preStop: number;
  /** The time from SIGTERM to SIGKILL. */
  readonly left: number;
  /**
   * The value of `TIDEWELL_GRACE_SECONDS`: `undefined` if unset, or `null` if it may come from an unreadable source,
   * such as a Secret.
   */
  readonly told: string | null | undefined;
  readonly listens: boolean;
  readonly sidecars: readonly Fields[];
}

type Rule = (facts: Facts) => Omit<Finding, 'workload' | 'container'> | undefined;

const USUAL_PERIOD: number = KUBERNETES.grace / 1000;
const DRAIN_DELAY: number = KUBERNETES.drainDelay / 1000;
const READINESS_ROUTE: RegExp = /\/read(y|yz|iness)\/?(\?|$)/;

/** Monitoring and logging sidecars. Requests do not depend on them, so they may exit before the app. */
const OBSERVER: RegExp = /exporter|metrics|reloader|fluent|filebeat|promtail/;

const RULES: readonly Rule[] = [
  signalIsKept,
  periodIsTooShort,
  toldTooMuch,
  periodIsNotTold,
  livenessAsksReadiness,
  readinessIsSlow,
  sidecarEndsFirst,
];

export function findingsOf(app: AppContainer, apps: ReadonlySet<Fields>, objects: readonly Fields[]): Finding[] {
  const { workload, container } = app;
  const period = numberOr(USUAL_PERIOD, workload.pod.terminationGracePeriodSeconds);
  const { sleep, exec } = preStopOf(container);
  const preStop = numberOr(0, fieldsOf(sleep).seconds) + secondsOfSleep(commandOf(fieldsOf(exec)));
  const facts: Facts = {
    ...app,
    period,
    preStop,
    left: Math.max(0, period - preStop),
    told: variableOf(container, GRACE_VARIABLE, objects),
    listens: listIn(container.ports).length > 0 || container.readinessProbe !== undefined,
    sidecars: workload.containers.filter((other) => !apps.has(other)),
  };
  const findings = RULES.flatMap((rule) => rule(facts) ?? []);
  return findings.map((finding) => ({ workload: workload.name, container: textOf(container.name), ...finding }));
}

function signalIsKept({ container }: Facts): ReturnType<Rule> {
  const keeper = signalKeeper(commandOf(container));
  if (!keeper) return undefined;
  const field = container.command ? 'command' : 'args';
  if (keeper === 'shell')
    return {
      level: 'error',
      field,
      problem: 'The shell gets SIGTERM and does not pass it on, so the app never drains',
      fix: 'Put exec before the last command, and use no pipe, as in: exec node dist/main.js',
    };
  return {
    level: 'error',
    field,
    problem: `${keeper} runs the app in a shell that does not pass SIGTERM on, so the app never drains`,
    fix: 'Start Node directly, as in: [node, dist/main.js]',
  };
}

function periodIsTooShort(facts: Facts): ReturnType<Rule> {
  const { left, preStop, told, listens } = facts;
  // A preStop sleep replaces the drain delay, but only if TIDEWELL_GRACE_SECONDS tells the app how much time is left.
  const needsDelay = listens && !(preStop > 0 && told !== undefined);
  if (left > (needsDelay ? DRAIN_DELAY : 0)) return undefined;
  const problem = `${timeLeft(facts)}, which is too short for ${needsDelay ? `the drain delay of ${DRAIN_DELAY} s and ` : ''}the running work`;
  return {
    level: 'error',
    field: KUBERNETES.setting,
    problem,
    fix: `Raise it to ${preStop + USUAL_PERIOD}${preStop > 0 ? ', or remove the preStop sleep' : ''}`,
  };
}

function toldTooMuch(facts: Facts): ReturnType<Rule> {
  const { left, told } = facts;
  const seconds = (graceFromEnvironment(told ?? '') ?? 0) / 1000;
  if (seconds <= left) return undefined;
  const problem = Number.isNaN(seconds)
    ? `"${told}" is not a number of seconds, so the app does not start`
    : `${timeLeft(facts)}, but the app is told ${seconds} s, and can be killed before its hooks have run`;
  return {
    level: 'error',
    field: `env ${GRACE_VARIABLE}`,
    problem,
    fix: `Set it to "${left}"${Number.isNaN(seconds) ? '' : `, or raise ${KUBERNETES.setting}`}`,
  };
}

function periodIsNotTold(facts: Facts): ReturnType<Rule> {
  const { left, told } = facts;
  if (told !== undefined || left === USUAL_PERIOD || periodIsTooShort(facts)) return undefined;
  const problem = `${timeLeft(facts)}, but the app plans for ${USUAL_PERIOD} s`;
  return {
    level: 'warning',
    field: KUBERNETES.setting,
    problem,
    fix: `Set the variable ${GRACE_VARIABLE} to "${left}", unless the app sets the option gracePeriod`,
  };
}

function livenessAsksReadiness({ container }: Facts): ReturnType<Rule> {
  const path = pathOf(container.livenessProbe);
  if (!READINESS_ROUTE.test(path)) return undefined;
  const problem = `${path} is the readiness route, so the container is killed during a slow start or an outage of its database`;
  return { level: 'error', field: 'livenessProbe', problem, fix: 'Use the path /healthz' };
}

function readinessIsSlow({ container }: Facts): ReturnType<Rule> {
  // Only the readiness route answers 503 during shutdown, so probing another route more often would not help.
  if (!READINESS_ROUTE.test(pathOf(container.readinessProbe))) return undefined;
  const { periodSeconds, failureThreshold } = fieldsOf(container.readinessProbe);
  const seconds = numberOr(10, periodSeconds) * numberOr(3, failureThreshold);
  if (seconds <= DRAIN_DELAY) return undefined;
  const problem = `After a crash the pod gets requests for up to ${seconds} s, which is longer than the drain delay of ${DRAIN_DELAY} s`;
  return { level: 'warning', field: 'readinessProbe', problem, fix: 'Set periodSeconds: 2 and failureThreshold: 2' };
}

function sidecarEndsFirst({ sidecars }: Facts): ReturnType<Rule> {
  const waits = (sidecar: Fields): boolean =>
    Object.keys(preStopOf(sidecar)).length > 0 ||
    commandOf(sidecar).some((word) => /sigterm-delay|term_timeout/.test(word));
  const early = sidecars.filter(
    (sidecar) => !waits(sidecar) && !OBSERVER.test(`${textOf(sidecar.name)} ${textOf(sidecar.image)}`),
  );
  if (early.length === 0) return undefined;
  const problem = `The sidecar ${early.map(({ name }) => textOf(name)).join(', ')} gets SIGTERM together with the app, and may end while the app still needs it`;
  return {
    level: 'warning',
    field: 'containers',
    problem,
    fix: 'Move it to initContainers, with restartPolicy: Always',
  };
}

function timeLeft({ period, preStop, left }: Facts): string {
  return preStop > 0
    ? `The preStop sleep of ${preStop} s leaves ${left} s of the ${period} s grace period`
    : `The grace period is ${period} s`;
}

function pathOf(probe: unknown): string {
  return textOf(fieldsOf(fieldsOf(probe).httpGet).path);
}

function preStopOf(container: Fields): Fields {
  return fieldsOf(fieldsOf(container.lifecycle).preStop);
}

function numberOr(usual: number, value: unknown): number {
  return /^\d+$/.test(textOf(value)) ? Number(value) : usual;
}
