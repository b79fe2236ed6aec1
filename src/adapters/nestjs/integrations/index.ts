import type { Integration } from '../integration.js';
import { bull } from './bull.js';
import { bullMq } from './bullmq.js';
import { cqrs } from './cqrs.js';
import { eventEmitter } from './event-emitter.js';
import { golevelupRabbitMq } from './golevelup-rabbitmq.js';
import { graphQl } from './graphql.js';
import { microservices } from './microservices.js';
import { observe } from './observe.js';
import { schedule } from './schedule.js';
import { sqs } from './sqs.js';
import { terminus } from './terminus.js';
import { websockets } from './websockets.js';

export const BUILT_IN_INTEGRATIONS: readonly Integration[] = [
  bullMq,
  bull,
  schedule,
  eventEmitter,
  cqrs,
  sqs,
  golevelupRabbitMq,
  terminus,
  observe,
  graphQl,
  websockets,
  microservices,
];
