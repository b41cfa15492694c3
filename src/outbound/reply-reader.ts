import type { IncomingHttpHeaders } from 'node:http';
import type { Transform } from 'node:stream';
import { createBrotliDecompress, createGunzip, createInflate, createInflateRaw } from 'node:zlib';
import type { Dispatcher } from 'undici';
import { codeOf, UpstreamError } from '../errors.js';
import type { Reply } from '../sru/model.js';
import { MEGABYTE } from '../units.js';
import { networkError } from './network-errors.js';
import { Spool } from './spool.js';

export interface ReadLimits {
  maxBytes: number;
  /** If set, it receives the body of a 200 reply chunk by chunk, and `Reply.body` stays empty. */
  sink?: (chunk: Buffer) => void;
}

interface Controller {
  abort(reason: Error): void;
  pause(): void;
  resume(): void;
}

/**
 * The connection is paused only when this much waits to be decompressed. If a server closes a paused connection, both
 * undici and Node's HTTP/2 fail the reply, even a whole one.
 */
const MAX_BACKLOG_BYTES = 2 * MEGABYTE;

function decoderFor(encoding: string, first: Buffer): Transform | undefined {
  // Some servers compress without saying so.
  if (encoding.includes('gzip') || (first[0] === 0x1f && first[1] === 0x8b)) return createGunzip();
  if (encoding === 'br') return createBrotliDecompress();
  // "deflate" should come in a zlib wrapper, but some servers send it bare.
  if (encoding === 'deflate') return ((first[0] ?? 0) & 0x0f) === 8 ? createInflate() : createInflateRaw();
  return undefined;
}

/** Collects one reply, decompressed and bounded. It uses no stream unless it must decompress. */
export class ReplyReader implements Dispatcher.DispatchHandler {
  private controller: Controller | undefined;
  private decoder: Transform | undefined;
  private failure: Error | undefined;
  private settled = false;
  private status = 0;
  private headers: IncomingHttpHeaders = {};
  private readonly body = new Spool();
  private receivedBytes = 0;
  private decodedBytes = 0;

  constructor(
    private readonly limits: ReadLimits,
    private readonly resolve: (reply: Reply<Spool>) => void,
    private readonly reject: (error: Error) => void,
  ) {}

  get isSettled(): boolean {
    return this.settled;
  }

  abort(error: Error): void {
    if (this.settled) return;
    this.settled = true;
    this.failure = error;
    this.body.discard();
    this.decoder?.destroy();
    this.controller?.abort(error);
    this.reject(error);
  }

  onRequestStart(controller: Controller): void {
    this.controller = controller;
    if (this.failure) controller.abort(this.failure);
  }

  onResponseStart(_controller: unknown, status: number, headers: IncomingHttpHeaders): void {
    this.status = status;
    this.headers = headers;
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    if (this.receivedBytes === 0) this.startDecoder(controller, chunk);
    this.receivedBytes += chunk.length;
    if (!this.decoder) this.accept(chunk);
    else if (this.receivedBytes > this.limits.maxBytes) this.abort(this.tooLarge());
    else if (!this.decoder.write(chunk) && this.decoder.writableLength > MAX_BACKLOG_BYTES)
      controller.pause();
  }

  onResponseEnd(): void {
    this.controller = undefined;
    if (this.decoder) this.decoder.end();
    else this.finish();
  }

  onResponseError(_controller: unknown, error: Error): void {
    this.controller = undefined;
    this.abort(networkError(error, this.status !== 0));
  }

  private startDecoder(controller: Controller, first: Buffer): void {
    const decoder = decoderFor(String(this.headers['content-encoding'] ?? '').toLowerCase(), first);
    this.decoder = decoder
      ?.on('data', (chunk: Buffer) => this.accept(chunk))
      .on('drain', () => controller.resume())
      .on('end', () => this.finish())
      .on('error', ({ message }) => {
        this.abort(new UpstreamError('bad-reply', `its compression is damaged (${message})`));
      });
  }

  private accept(chunk: Buffer): void {
    if (this.settled) return;
    this.decodedBytes += chunk.length;
    if (this.decodedBytes > this.limits.maxBytes) return this.abort(this.tooLarge());
    try {
      if (this.limits.sink && this.status === 200) this.limits.sink(chunk);
      else this.body.add(chunk);
    } catch (error) {
      this.abort(new UpstreamError('internal', `the reply cannot be written to disk (${codeOf(error)})`));
    }
  }

  private tooLarge(): UpstreamError {
    return new UpstreamError('too-large', `the limit is ${+(this.limits.maxBytes / MEGABYTE).toFixed(2)} MB`);
  }

  private finish(): void {
    if (this.settled) return;
    this.settled = true;
    // A compressed stream may end while its server keeps the reply open.
    this.controller?.abort(new Error('the reply goes on after its end'));
    this.resolve({ status: this.status, headers: this.headers, body: this.body });
  }
}
