import { TidewellError } from './errors.js';
import { installedVersion } from './packages.js';

/**
 * The oldest supported version of each optional peer. package.json allows any, or npm would refuse to install beside an
 * older one.
 */
const OLDEST = {
  '@grpc/grpc-js': '1.10.0',
  '@nestjs/core': '10.0.0',
  '@opentelemetry/api': '1.7.0',
  chokidar: '4.0.0',
  fastify: '4.0.0',
} as const;

/** Throws if `feature` cannot work with the version of the package that is in use. */
export function checkVersion(feature: string, name: keyof typeof OLDEST, version = installedVersion(name)): void {
  const oldest = OLDEST[name];
  if (version === undefined || !isOlder(version, oldest)) return;
  throw new TidewellError(
    'TIDEWELL_UNSUPPORTED_VERSION',
    `${feature} needs ${name} ${oldest} or later, and found ${version}. Run: npm install ${name}@latest`,
  );
}

function isOlder(version: string, than: string): boolean {
  const [major = 0, minor = 0] = version.split('.').map(Number);
  const [leastMajor = 0, leastMinor = 0] = than.split('.').map(Number);
  return major === leastMajor ? minor < leastMinor : major < leastMajor;
}
