import { bare } from '../../common/options/typed.js';

/** What a hosting platform does to a process that it stops. Times are in milliseconds. */
export interface Platform {
  readonly name: string;
  /** Any one of these variables tells that the process runs on it. */
  readonly variables: readonly string[];
  /** The time from its signal to SIGKILL, unless a user has changed that. */
  readonly grace: number;
  /** Where a user changes it. Without one, it is fixed. */
  readonly setting?: string;
  /** The variable that has the grace period if it was changed, and that variable's unit. */
  readonly graceVariable?: readonly [name: string, unit: number];
  /** Whether it may stop a process with SIGINT, and whether it may send SIGTERM more than once. */
  readonly sendsInterrupt?: boolean;
  readonly repeatsSignal?: boolean;
  /** How long its balancer may go on sending after the signal. */
  readonly drainDelay?: number;
  /** How long its balancer keeps an idle connection. */
  readonly balancerIdle?: number;
}

/** For a balancer whose makers do not say: the longest that any does, which is Google's. */
const UNKNOWN_IDLE: number = 600_000;

/** The first that matches counts. Knative sets Cloud Run's variable on Kubernetes, and pm2 may run on any of the others. */
const PLATFORMS: readonly Platform[] = [
  {
    name: 'Kubernetes',
    variables: ['KUBERNETES_SERVICE_HOST'],
    grace: 30_000,
    setting: 'terminationGracePeriodSeconds',
    drainDelay: 5000,
    balancerIdle: 60_000,
  },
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
  { name: 'Render', variables: ['RENDER'], grace: 30_000, setting: 'maxShutdownDelaySeconds', balancerIdle: 120_000 },
  {
    name: 'Railway',
    variables: ['RAILWAY_REPLICA_ID'],
    grace: 0,
    setting: 'the variable RAILWAY_DEPLOYMENT_DRAINING_SECONDS',
    graceVariable: ['RAILWAY_DEPLOYMENT_DRAINING_SECONDS', 1000],
    balancerIdle: UNKNOWN_IDLE,
  },
  {
    name: 'Azure Container Apps',
    variables: ['CONTAINER_APP_NAME'],
    grace: 30_000,
    setting: 'terminationGracePeriodSeconds',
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
  return PLATFORMS.find(({ variables }) => variables.some((name) => process.env[name]));
}

/** The grace period, if it is certain: fixed, or told in a variable. */
export function graceOf({ grace, setting, graceVariable }: Platform): number | undefined {
  if (!setting) return grace;
  if (!graceVariable) return undefined;
  const [name, unit] = graceVariable;
  const text = bare(process.env[name] ?? '');
  return /^\d+$/.test(text) ? Number(text) * unit : undefined;
}

export const GRACE_VARIABLE: string = 'TIDEWELL_GRACE_SECONDS';

/** The grace period that the environment gives, on any platform. It is NaN if that is not a number of seconds. */
export function graceFromEnvironment(): number | undefined {
  const text = bare(process.env[GRACE_VARIABLE] ?? '');
  if (text === '') return undefined;
  return /^\d+(\.\d+)?$/.test(text) ? Number(text) * 1000 : NaN;
}
