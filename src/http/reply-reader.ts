import type { IncomingHttpHeaders } from 'node:http';
import type { Transform } from 'node:stream';
import { createBrotliDecompress, createGunzip, createInflate, createInflateRaw } from 'node:zlib';
import type { Dispatcher } from 'undici';
import { MEGABYTE } from '../config/schema.js';
import { networkFailure, RequestFailure } from './failure.js';
import type { Turns } from './turns.js';

export interface Reply {
  status: number;
  headers: IncomingHttpHeaders;
  body: Buffer;
}

export interface ReadLimits {
  maxBytes: number;
  /** Takes the body of a 200 piece by piece, in place of `Reply.body`. */
  sink?: (chunk: Buffer) => void;
}

/** Past this size an endpoint's replies are read one at a time, so endless ones cannot multiply in memory. */
const LARGE_BYTES = 2 * MEGABYTE;

function decoderFor(encoding: string, first: Buffer): Transform | undefined {
  // Some servers compress without saying so.
  if (encoding.includes('gzip') || (first[0] === 0x1f && first[1] === 0x8b)) return createGunzip();
  if (encoding === 'br') return createBrotliDecompress();
  // "deflate" should come in a zlib wrapper, but some servers send it bare.
  if (encoding === 'deflate') return ((first[0] ?? 0) & 0x0f) === 8 ? createInflate() : createInflateRaw();
  return undefined;
}

/** Collects one reply from undici, decompressed and bounded. It uses no stream unless it must decompress. */
export class ReplyReader implements Dispatcher.DispatchHandler {
  private controller: Dispatcher.DispatchController | undefined;
  private decoder: Transform | undefined;
  private endTurn: (() => void) | undefined;
  private failure: Error | undefined;
  private settled = false;
  private status = 0;
  private headers: IncomingHttpHeaders = {};
  private chunks: Buffer[] = [];
  private receivedBytes = 0;
  private decodedBytes = 0;

  constructor(
    private readonly url: URL,
    private readonly limits: ReadLimits,
    private readonly largeReplies: Turns,
    private readonly resolve: (reply: Reply) => void,
    private readonly reject: (error: Error) => void,
  ) {}

  abort(error: Error): void {
    if (!this.settle()) return;
    this.failure = error;
    this.chunks = [];
    this.decoder?.destroy();
    this.controller?.abort(error);
    this.reject(error);
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.controller = controller;
    if (this.failure) controller.abort(this.failure);
  }

  onResponseStart(_controller: unknown, status: number, headers: IncomingHttpHeaders): void {
    this.status = status;
    this.headers = headers;
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (this.receivedBytes === 0) this.startDecoder(controller, chunk);
    this.receivedBytes += chunk.length;
    if (!this.decoder) this.accept(chunk, controller);
    else if (this.receivedBytes > this.limits.maxBytes) this.abort(this.tooLarge());
    else if (!this.decoder.write(chunk)) controller.pause();
  }

  onResponseEnd(): void {
    this.controller = undefined;
    if (this.decoder) this.decoder.end();
    else this.finish();
  }

  onResponseError(_controller: unknown, error: Error): void {
    this.controller = undefined;
    this.abort(networkFailure(error, this.status !== 0));
  }

  private startDecoder(controller: Dispatcher.DispatchController, first: Buffer): void {
    const decoder = decoderFor(String(this.headers['content-encoding'] ?? '').toLowerCase(), first);
    this.decoder = decoder
      ?.on('data', (chunk: Buffer) => this.accept(chunk, decoder))
      .on('drain', () => controller.resume())
      .on('end', () => this.finish())
      .on('error', ({ message }) => {
        this.abort(new RequestFailure('bad-reply', `its compression is damaged (${message})`));
      });
  }

  private accept(chunk: Buffer, source: { pause(): unknown; resume(): unknown }): void {
    if (this.settled) return;
    this.decodedBytes += chunk.length;
    if (this.decodedBytes > this.limits.maxBytes) return this.abort(this.tooLarge());
    if (this.limits.sink && this.status === 200) return this.limits.sink(chunk);
    this.chunks.push(chunk);
    if (this.decodedBytes > LARGE_BYTES && !this.endTurn) {
      source.pause();
      this.endTurn = this.largeReplies.request(this.url.origin + this.url.pathname, () =>
        setImmediate(() => source.resume()),
      );
    }
  }

  private tooLarge(): RequestFailure {
    return new RequestFailure(
      'too-large',
      `the limit is ${+(this.limits.maxBytes / MEGABYTE).toFixed(2)} MB`,
    );
  }

  private finish(): void {
    if (!this.settle()) return;
    // A compressed stream may end while its server keeps the reply open.
    this.controller?.abort(new Error('the reply goes on after its end'));
    const [only, second] = this.chunks;
    const body = only && !second ? only : Buffer.concat(this.chunks);
    this.resolve({ status: this.status, headers: this.headers, body });
  }

  private settle(): boolean {
    if (this.settled) return false;
    this.settled = true;
    this.endTurn?.();
    return true;
  }
}
