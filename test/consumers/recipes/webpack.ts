import { bootstrap } from 'tidewell';
import { AppModule } from './app.module.js';

const booted = bootstrap(AppModule);
import.meta.webpackHot?.accept();
import.meta.webpackHot?.dispose(() => void booted.then((app) => app.stop()));
