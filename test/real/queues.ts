/** The source of `queueModule(kind, process)`, a module with one Bull or BullMQ queue, and of `runJob(app, data)`. */
export const QUEUES = `
  const redis = { host: '127.0.0.1', port: Number(process.env.REDIS_PORT) };
  const decorate = (decorator, type, key) => decorator(type.prototype, key, Object.getOwnPropertyDescriptor(type.prototype, key));
  let runJob, jobs;
  function queueModule(kind, process) {
    const { BullModule, Processor, Process, WorkerHost = Object } = require('@nestjs/' + kind);
    class Jobs extends WorkerHost { constructor() { super(); jobs = this; } process(job) { return process(job.data); } }
    if (Process) decorate(Process(), Jobs, 'process');
    Processor('jobs')(Jobs);
    runJob = async (app, data) => {
      const queue = app.get('BullQueue_jobs');
      const job = await (Process ? queue.add(data) : queue.add('job', data));
      while (!(await job.isCompleted())) await sleep(20);
    };
    const root = BullModule.forRoot(Process ? { redis } : { connection: redis });
    return { module: class JobsModule {}, imports: [root, BullModule.registerQueue({ name: 'jobs' })], providers: [Jobs] };
  }`;
