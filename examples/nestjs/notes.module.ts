import { open, type FileHandle } from 'node:fs/promises';
import { BadRequestException, Body, Controller, Injectable, Module, Post } from '@nestjs/common';
import { OnShutdown, OnStart, ReadinessProbe } from 'tidewell';

/** Nest's own `@Injectable`, with Tidewell's hooks. */
@Injectable()
export class Journal {
  private file!: FileHandle;

  @OnStart
  async open(): Promise<void> {
    this.file = await open(process.env.JOURNAL ?? 'build/journal.jsonl', 'a');
  }

  @ReadinessProbe
  async check(): Promise<void> {
    await this.file.stat();
  }

  async append(note: string): Promise<void> {
    await this.file.write(`${JSON.stringify(note)}\n`);
  }

  @OnShutdown
  async close(): Promise<void> {
    await this.file.close();
  }
}

@Controller('notes')
export class NotesController {
  constructor(private readonly journal: Journal) {}

  @Post()
  async add(@Body('note') note: unknown): Promise<void> {
    if (typeof note !== 'string') throw new BadRequestException('Send JSON such as {"note":"hello"}.');
    await this.journal.append(note);
  }
}

/** Needs no server but this one. */
@Module({ controllers: [NotesController], providers: [Journal] })
export class NotesModule {}
