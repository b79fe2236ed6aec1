// Prints the microseconds that one scope takes, with a chain of providers that each have a start and a shutdown hook.
const length = Number(process.argv[2]);
const { createApp, Injectable, OnShutdown, OnStart } = await import('../dist/index.mjs');

class Pool {}
Injectable()(Pool);
const providers = [Pool];
while (providers.length <= length) {
  class Transaction {
    async begin() {}
    async end() {}
  }
  Injectable({ scope: 'request', inject: [providers.at(-1)] })(Transaction);
  for (const [key, decorate] of Object.entries({ begin: OnStart, end: OnShutdown }))
    decorate(Transaction.prototype, key, Object.getOwnPropertyDescriptor(Transaction.prototype, key));
  providers.push(Transaction);
}
const app = createApp({ module: class AppModule {}, providers }, { logger: false });
await app.start();

async function timeOf(count) {
  const began = performance.now();
  for (let index = 0; index < count; index++) await app.scopes.run((scope) => scope.resolve(providers.at(-1)));
  return ((performance.now() - began) * 1000) / count;
}
await timeOf(20_000);
console.log(JSON.stringify({ us: await timeOf(50_000) }));
await app.stop();
