// Installs a folder of deps/, such as `unit`, with the folders that it builds on.
import { install } from './steps.mjs';

install(process.argv[2]);
