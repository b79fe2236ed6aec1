import { bare } from '../../common/options/typed.js';

/** How a hosting platform stops a process. Times are in milliseconds. */
export interface Platform {
  readonly name: string;
  /** Environment variables, any one of which shows that the process runs on this platform. */
  readonly variables: readonly string[];
  /** The default time from the stop signal to SIGKILL. */
  readonly grace: number;
  /** The platform's setting for the grace period. If there is none, the grace period is fixed. */
  readonly setting?: string;
  /** The environment variable that holds a changed grace period, and its unit in milliseconds. */
  readonly graceVariable?: readonly [name: string, unit: number];
  /**
   * Whether the platform may stop a process with SIGINT. `repeatsSignal` is whether it may send SIGTERM more than once.
   */
  readonly sendsInterrupt?: boolean;
  readonly repeatsSignal?: boolean;
  /** How long the platform's load balancer may keep sending requests after the signal. */
  readonly drainDelay?: number;
  /** How long the platform's load balancer keeps an idle connection. */
  readonly balancerIdle?: number;
}

/** For a load balancer with no documented idle timeout: the longest documented one, which is Google's. */
const UNKNOWN_IDLE: number = 600_000;

export const KUBERNETES = {
  name: 'Kubernetes',
  variables: ['KUBERNETES_SERVICE_HOST'],
  grace: 30_000,
  setting: 'terminationGracePeriodSeconds',
  drainDelay: 5000,
  balancerIdle: 60_000,
} as const satisfies Platform;

/** The first match wins. Render and Azure Container Apps also set the variable of Kubernetes, and Knative sets Cloud Run's on Kubernetes. */
const PLATFORMS: readonly Platform[] = [
  { name: 'Render', variables: ['RENDER'], grace: 30_000, setting: 'maxShutdownDelaySeconds', balancerIdle: 120_000 },
  {
    name: 'Azure Container Apps',
    variables: ['CONTAINER_APP_NAME'],
    grace: 30_000,
    setting: 'terminationGracePeriodSeconds',
    balancerIdle: UNKNOWN_IDLE,
  },
  KUBERNETES,
  {
    name: 'ECS',
    variables: ['ECS_CONTAINER_METADATA_URI_V4'],
    grace: 30_000,
    setting: 'stopTimeout',
    balancerIdle: 60_000,
  },
  {
    name: 'Cloud Run',
    variables: ['K_SERVICE', 'CLOUD_RUN_JOB', 'CLOUD_RUN_WORKER_POOL'],
    grace: 10_000,
    balancerIdle: 600_000,
  },
  { name: 'Heroku', variables: ['DYNO'], grace: 30_000, repeatsSignal: true, balancerIdle: 90_000 },
  {
    name: 'Fly.io',
    variables: ['FLY_MACHINE_ID'],
    grace: 5000,
    setting: 'kill_timeout in fly.toml',
    sendsInterrupt: true,
    balancerIdle: UNKNOWN_IDLE,
  },
  {
    name: 'Railway',
    variables: ['RAILWAY_REPLICA_ID'],
    grace: 0,
    setting: 'the variable RAILWAY_DEPLOYMENT_DRAINING_SECONDS',
    graceVariable: ['RAILWAY_DEPLOYMENT_DRAINING_SECONDS', 1000],
    balancerIdle: UNKNOWN_IDLE,
  },
  {
    name: 'Azure App Service',
    variables: ['WEBSITE_SITE_NAME'],
    grace: 5000,
    setting: 'the variable WEBSITES_CONTAINER_STOP_TIME_LIMIT',
    graceVariable: ['WEBSITES_CONTAINER_STOP_TIME_LIMIT', 1000],
    balancerIdle: UNKNOWN_IDLE,
  },
  {
    name: 'Nomad',
    variables: ['NOMAD_ALLOC_ID'],
    grace: 5000,
    setting: "the task's kill_timeout",
    sendsInterrupt: true,
  },
  { name: 'Lambda', variables: ['AWS_LAMBDA_FUNCTION_NAME'], grace: 500 },
  {
    name: 'pm2',
    variables: ['pm_id'],
    grace: 1600,
    setting: '--kill-timeout',
    graceVariable: ['kill_timeout', 1],
    sendsInterrupt: true,
  },
];

export function findPlatform(): Platform | undefined {
  const [platform, ...others] = PLATFORMS.filter(isPresent);
  // A platform that is built on Kubernetes may also send requests for a while after the signal.
  const drainDelay = others.find((other) => other.drainDelay)?.drainDelay;
  return platform && drainDelay ? { ...platform, drainDelay } : platform;
}

/** Returns pm2's entry if pm2 runs the app inside another platform, such as Kubernetes. */
export function innerManager(platform: Platform | undefined): Platform | undefined {
  const pm2 = PLATFORMS.find(({ name }) => name === 'pm2');
  return platform && pm2 && platform !== pm2 && isPresent(pm2) ? pm2 : undefined;
}

function isPresent({ variables }: Platform): boolean {
  return variables.some((name) => process.env[name]);
}

/** The grace period, if it is known for certain: fixed by the platform, or set in an environment variable. */
export function graceOf({ grace, setting, graceVariable }: Platform): number | undefined {
  if (!setting) return grace;
  if (!graceVariable) return undefined;
  const [name, unit] = graceVariable;
  const text = bare(process.env[name] ?? '');
  return /^\d+$/.test(text) ? Number(text) * unit : undefined;
}

export const GRACE_VARIABLE: string = 'TIDEWELL_GRACE_SECONDS';

/** The grace period from `TIDEWELL_GRACE_SECONDS`, on any platform. Returns NaN if the value is not a number of seconds. */
export function graceFromEnvironment(value: string = process.env[GRACE_VARIABLE] ?? ''): number | undefined {
  const text = bare(value);
  if (text === '') return undefined;
  const [, seconds] = /^(\d+(?:\.\d+)?)s?$/.exec(text) ?? [];
  return Number(seconds) * 1000;
}

/** Whether the process runs on Kubernetes, or on a platform that is built on it. */
export function isOnKubernetes(): boolean {
  return isPresent(KUBERNETES);
}
