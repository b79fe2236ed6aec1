import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';
import { takePayments } from './shop/payments.controller.js';

async function main(): Promise<void> {
  const app = await NestFactory.create(AppModule);
  await takePayments(app);
  await app.listen(process.env.PORT || 3000, process.env.HOST || '127.0.0.1');
}

void main();
