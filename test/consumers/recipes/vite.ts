import { bootstrap, type App } from 'tidewell';
import { AppModule } from './app.module.js';

const kept = (import.meta.hot?.data ?? {}) as { app?: App };
await kept.app?.stop();
kept.app = await bootstrap(AppModule);
import.meta.hot?.accept();
