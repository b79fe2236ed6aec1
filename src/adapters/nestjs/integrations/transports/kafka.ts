import type { IntegrationApp } from '../../integration.js';
import { countResult } from '../providers.js';
import type { Broker } from './broker.js';
import { probeOf } from './status.js';

type Topics = { topic: string; partitions?: number[] }[];

/** A kafkajs consumer. */
interface Consumer {
  readonly events: Record<'GROUP_JOIN' | 'STOP', string>;
  on(event: string, listener: (event: { payload: { memberAssignment: object } }) => void): unknown;
  pause(topics: Topics): void;
  resume(topics: Topics): void;
  paused(): Topics;
  stop(): Promise<void>;
}

interface Delivery {
  readonly topic: string;
  readonly pause: () => unknown;
}

/**
 * Drains Kafka by pausing the consumer, which keeps its heartbeat and can still commit. `stop()` comes last, because
 * kafkajs drops commits after it.
 */
export function kafka(app: IntegrationApp, transport: object): Broker {
  /** The consumer, while it is a member of its consumer group. */
  let member: Consumer | undefined;
  const topics = new Set<string>();
  const listed = (): Topics => [...topics].map((topic) => ({ topic }));
  let isPaused = false;
  /**
   * The app's own `pause` and `resume` calls, from before and during Tidewell's pause. Tidewell's resume would clear
   * the app's pauses, so these calls are replayed afterwards.
   */
  let callsOfApp: (() => unknown)[] = [];
  let isOurCall = false;
  const pause = (): void => {
    const pausedByApp = isPaused ? [] : (member?.paused() ?? []);
    if (pausedByApp.length > 0) callsOfApp.push(() => member?.pause(pausedByApp));
    isPaused = true;
    isOurCall = true;
    member?.pause(listed());
    isOurCall = false;
  };

  app.patch(transport, 'bindEvents', (proceed, [given]) => {
    // This role does not consume. Joining the group would take partitions away from the replicas that do.
    if (intake.heldBy.includes('role')) return undefined;
    const consumer = given as Consumer;
    let hasStopped = false;
    for (const method of ['pause', 'resume'])
      app.patch(consumer, method, (call) => (isPaused && !isOurCall ? void callsOfApp.push(() => call()) : call()));
    consumer.on(consumer.events.GROUP_JOIN, ({ payload }) => {
      for (const topic of Object.keys(payload.memberAssignment)) topics.add(topic);
      // A consumer that was stopped while joining keeps running, and can then be paused only through a delivered
      // message.
      member = hasStopped && app.lifecycle.draining.aborted ? undefined : consumer;
      if (isPaused) pause();
    });
    consumer.on(consumer.events.STOP, () => {
      hasStopped = true;
      member = undefined;
    });
    return proceed();
  });
  // Messages fetched before the pause are still delivered. Rejecting a message makes Kafka deliver it again later.
  app.patch(transport, 'handleMessage', (proceed, [delivery]) => {
    if (!isPaused) return proceed();
    (delivery as Delivery).pause();
    return Promise.reject(
      new Error(`The consumer is paused, so a message of ${(delivery as Delivery).topic} stays in its partition`),
    );
  });
  app.patch(transport, 'sendMessage', (proceed) => countResult(intake, 'a reply to Kafka', proceed()));

  const intake = app.intake({
    name: 'transport:kafka',
    probe: probeOf(transport),
    pause,
    resume() {
      isPaused = false;
      member?.resume(listed());
      for (const call of member ? callsOfApp : []) call();
      callsOfApp = [];
    },
    async close() {
      pause();
      await app.idle(intake);
      // Not awaited: `stop()` waits up to five seconds for the current poll, and Nest's own close will wait for that.
      member?.stop().catch(() => undefined);
    },
  });
  return { intake };
}
