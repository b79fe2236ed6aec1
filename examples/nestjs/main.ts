import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';

void NestFactory.create(AppModule).then((app) => app.listen(process.env.PORT || 3000, process.env.HOST || '127.0.0.1'));
