import { readFile } from 'node:fs/promises';
import { Injectable, Lifecycle, Module, OnEvent, OnReload, OnResume, OnShutdown, OnStart, OnSuspend } from 'tidewell';
import { ControlModule, files, lines, signals, type ControlEvent } from 'tidewell/control';

const FILE: string = process.env.CONFIG_FILE ?? 'examples/console/config.json';

@Injectable()
export class Settings {
  greeting: string = '';

  /** A file that is wrong fails the start. On a reload it is reported, and the last good greeting stays. */
  @OnStart
  @OnReload
  async load(): Promise<void> {
    // TextDecoder drops the byte-order mark that some editors write.
    const { greeting } = Object(JSON.parse(new TextDecoder().decode(await readFile(FILE)))) as { greeting?: unknown };
    if (typeof greeting !== 'string') throw new Error(`${FILE} needs a "greeting" that is text.`);
    this.greeting = greeting;
    console.log(`The greeting is ${JSON.stringify(greeting)}.`);
  }
}

@Injectable()
export class Greeter {
  private greeted: number = 0;

  constructor(
    private readonly settings: Settings,
    private readonly lifecycle: Lifecycle,
  ) {}

  @OnStart
  explain(): void {
    console.log(`Type a name, or reload, suspend, resume or quit. Editing ${FILE} reloads too.`);
  }

  @OnEvent('line')
  greet({ payload }: ControlEvent<string>): void {
    if (this.lifecycle.suspended) return console.log('Not now. Type resume first.');
    this.greeted++;
    console.log(`${this.settings.greeting}, ${payload}!`);
  }

  @OnEvent('signal/SIGINT')
  interrupted(): void {
    console.log('\nLine cleared. Press Ctrl-C again to quit.');
  }

  @OnSuspend
  suspend(): void {
    console.log('Suspended.');
  }

  @OnResume
  resume(): void {
    console.log('Resumed.');
  }

  @OnShutdown
  leave(): void {
    console.log(`Goodbye. Names greeted: ${this.greeted}.`);
  }
}

@Module({
  imports: [
    ControlModule.forRoot({
      sources: [lines({ commands: ['reload', 'suspend', 'resume', 'quit'] }), files(FILE), signals(['SIGINT'])],
      routes: {
        '{file/*,command/reload}': 'reload',
        'command/suspend': 'suspend',
        'command/resume': 'resume',
        '{command/quit,input/end}': 'shutdown',
      },
    }),
  ],
  providers: [Settings, Greeter],
})
export class AppModule {}
