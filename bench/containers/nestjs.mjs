import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { makeClasses, makeModules } from '../graph.mjs';

export function prepare(graph, tally) {
  const classes = makeClasses(graph, ['onModuleInit', 'onModuleDestroy'], tally);
  for (const type of classes) Injectable()(type);
  const root = makeModules(graph, classes, Module);
  return async () => {
    const app = await NestFactory.createApplicationContext(root, { logger: false });
    return () => app.close();
  };
}
