import { createServer } from 'node:http';
import { ApolloServer } from '@apollo/server';
import { expressMiddleware } from '@as-integrations/express5';
import express from 'express';
import { Injectable, OnStart, Servers, type HookContext } from 'tidewell';
import { resolvers, typeDefs } from './schema.js';

@Injectable()
export class Graph {
  constructor(private servers: Servers) {}

  @OnStart async listen({ defer }: HookContext) {
    // Leave out ApolloServerPluginDrainHttpServer too: the drain is Tidewell's.
    const apollo = new ApolloServer({ typeDefs, resolvers, stopOnTerminationSignals: false });
    await apollo.start();
    defer(() => apollo.stop());
    const web = express().use('/graphql', express.json(), expressMiddleware(apollo));
    await this.servers.listen(createServer(web), { port: process.env.PORT ?? 3000, host: process.env.HOST });
  }
}
