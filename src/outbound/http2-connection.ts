import {
  connect,
  constants,
  sensitiveHeaders,
  type ClientHttp2Session,
  type ClientHttp2Stream,
} from 'node:http2';
import type { Socket } from 'node:net';
import { codeOf, UpstreamError } from '../errors.js';
import { MEGABYTE } from '../units.js';
import type { ReplyReader } from './reply-reader.js';

// undici 7 speaks HTTP/2 too, but it drops the requests in flight at a GOAWAY, and takes a reset stream for a whole one.

export interface WireRequest {
  origin: string;
  path: string;
  method: 'GET' | 'POST';
  headers: Record<string, string>;
  body: string | undefined;
  /** The names of the headers that hold a credential. */
  secretHeaders: string[];
}

/** A request that failed over HTTP/2, and may succeed if it is sent again. */
export class Http2Failure extends UpstreamError {
  /** `wasRefused` means that the server has said that it did not begin to work on it. */
  constructor(
    replyHadBegun: boolean,
    readonly wasRefused = false,
  ) {
    super(replyHadBegun ? 'cut-short' : 'connection-closed');
  }
}

/** What a connection learns of its server. */
export interface ServerObserver {
  answered(): void;
  /** The connection hung or closed before its first reply. A slow query or a restart can cause that too. */
  stayedSilent(): void;
  /** Opens another connection, and resolves with whether the server has answered on it. */
  isReachable(): Promise<boolean>;
  /** The server should be asked over HTTP/1.1 from now on. */
  misbehaved(reason: string): void;
}

export const IDLE_MS = 30_000;
/** A server sends its settings as soon as the handshake ends. */
const SETTINGS_WITHIN_MS = 3000;
/** Apache works on six streams of a new connection at a time, whatever it announces. Further ones would wait unseen. */
const MAX_STREAMS = 6;
/** While a reply is awaited, a second without a frame is followed by a ping. These count such seconds in a row. */
const SILENT_SECONDS_TO_AVOID = 2;
/** So many more after the server has answered on another connection. */
const SILENT_SECONDS_TO_CLOSE = 3;
const MISDIRECTED = 421;
const { NGHTTP2_CANCEL, NGHTTP2_REFUSED_STREAM } = constants;

/** One HTTP/2 connection, which carries several requests to its origin at once. */
export class Http2Connection {
  /** Resolves when the server's settings have come, or the connection has closed without them. */
  readonly settled: Promise<void>;
  private readonly session: ClientHttp2Session;
  private readonly idleTimer: NodeJS.Timeout;
  private readonly authority: string;
  private openStreams = 0;
  private hasHeard = true;
  private silentSeconds = 0;
  private closesAfterSeconds = Infinity;
  private outcome: 'answered' | 'stayedSilent' | undefined;

  constructor(
    origin: string,
    private readonly socket: Socket,
    private readonly observer: ServerObserver,
  ) {
    // With the default windows of 64 KB, a large reply would take a round trip for each 64 KB.
    this.session = connect(origin, {
      createConnection: () => socket,
      settings: { enablePush: false, initialWindowSize: MEGABYTE },
    });
    // As in a Host header, a default port is left out. Node would write it, and drop an IPv6 address's brackets.
    this.authority = new URL(origin).host;
    const silenceTimer = setInterval(() => this.checkSilence(), 1000).unref();
    this.idleTimer = setTimeout(() => this.openStreams === 0 && this.destroy(), IDLE_MS).unref();
    const settingsTimer = setTimeout(() => this.destroy(), SETTINGS_WITHIN_MS).unref();
    this.settled = new Promise((resolve) => {
      this.session
        .once('remoteSettings', ({ maxConcurrentStreams = Infinity }) => {
          clearTimeout(settingsTimer);
          if (!this.session.destroyed) this.session.setLocalWindowSize(8 * MEGABYTE);
          if (maxConcurrentStreams < MAX_STREAMS)
            this.giveUp(`its limit of streams is ${maxConcurrentStreams}`);
          resolve();
        })
        // Each stream gets the error too.
        .on('error', () => undefined)
        .once('close', () => {
          clearTimeout(settingsTimer);
          clearTimeout(this.idleTimer);
          clearInterval(silenceTimer);
          // A graceful close would stay open if the server does not respond.
          socket.destroy();
          resolve();
        });
    });
  }

  /** False while it is full or silent, and after a GOAWAY, although the requests in flight go on. */
  get takesRequests(): boolean {
    const isSilent = !this.hasHeard && this.silentSeconds >= SILENT_SECONDS_TO_AVOID;
    return !isSilent && !this.session.closed && !this.session.destroyed && this.openStreams < MAX_STREAMS;
  }

  send({ path, method, headers, body, secretHeaders }: WireRequest, reader: ReplyReader): void {
    let stream: ClientHttp2Stream;
    try {
      stream = this.session.request({
        ':method': method,
        ':authority': this.authority,
        ':path': path,
        ...headers,
        ...(body !== undefined && { 'content-length': Buffer.byteLength(body) }),
        // These are not compressed, since the connection also carries text that other users choose.
        [sensitiveHeaders]: secretHeaders,
      });
    } catch {
      this.session.close();
      return reader.abort(new Http2Failure(false, true));
    }
    this.openStreams++;
    this.read(stream, reader);
    if (body !== undefined) stream.end(body);
  }

  destroy(): void {
    this.session.destroy(new Error('the connection was closed'), NGHTTP2_CANCEL);
    this.socket.destroy();
  }

  /**
   * A firewall that forgets a connection says nothing. Closing it has its requests sent again on a new one. A server
   * that is busy with a query may be silent too, but then it is so on every connection.
   */
  private checkSilence(): void {
    if (this.hasHeard) [this.silentSeconds, this.closesAfterSeconds] = [0, Infinity];
    else if (this.openStreams > 0 || this.silentSeconds > 0) this.silentSeconds++;
    this.hasHeard = false;
    if (this.silentSeconds >= this.closesAfterSeconds) this.destroy();
    else if (this.silentSeconds === SILENT_SECONDS_TO_AVOID) void this.closeSoonIfReachable();
    else if (this.silentSeconds !== 1 || this.session.destroyed) return;
    // Node sends no ping after a GOAWAY, so the time limit of the requests has to do.
    else if (this.session.closed) this.hasHeard = true;
    else this.session.ping((error) => (this.hasHeard ||= !error));
  }

  private async closeSoonIfReachable(): Promise<void> {
    if (await this.observer.isReachable())
      this.closesAfterSeconds = this.silentSeconds + SILENT_SECONDS_TO_CLOSE;
  }

  private read(stream: ClientHttp2Stream, reader: ReplyReader): void {
    let hasBegun = false;
    let isOver = false;
    let missingBytes = 0;
    let errorCode = '';
    const controller = {
      pause: () => stream.pause(),
      resume: () => stream.resume(),
      abort: (reason: Error) => {
        isOver = true;
        // The connection may be dead, or HTTP/2 may be what the server hangs on. Later requests get a new one.
        if (codeOf(reason) === 'timeout') this.retire();
        stream.close(NGHTTP2_CANCEL);
        stream.resume();
      },
    };
    stream.on('response', (headers) => {
      this.hasHeard = true;
      const status = headers[':status'] ?? 0;
      if (status === MISDIRECTED) {
        this.giveUp('it answered with status 421');
        return reader.abort(new Http2Failure(false));
      }
      hasBegun = true;
      this.noteOnce('answered');
      missingBytes = status === 304 ? 0 : Number(headers['content-length'] ?? 0);
      reader.onResponseStart(controller, status, headers);
    });
    stream.on('data', (chunk: Buffer) => {
      this.hasHeard = true;
      missingBytes -= chunk.length;
      if (!isOver) reader.onResponseData(controller, chunk);
    });
    // A stream that was reset ends too, and only its code tells.
    stream.on('end', () => {
      if (isOver || !hasBegun || stream.rstCode || missingBytes > 0) return;
      isOver = true;
      reader.onResponseEnd();
    });
    stream.on('error', (error) => (errorCode = codeOf(error)));
    stream.on('close', () => {
      if (--this.openStreams === 0) this.idleTimer.refresh();
      if (isOver) return;
      const wasRefused = stream.rstCode === NGHTTP2_REFUSED_STREAM && !hasBegun;
      const brokeProtocol = /^ERR_HTTP2_(ERROR|STREAM_ERROR|SESSION_ERROR)$/.test(errorCode);
      if (!wasRefused && brokeProtocol) this.giveUp(`a stream failed with ${errorCode}`);
      else if (!wasRefused && !this.outcome) this.retire();
      reader.abort(new Http2Failure(hasBegun, wasRefused));
    });
    reader.onRequestStart(controller);
  }

  /** Takes no more requests, and closes when those in flight have ended. */
  private retire(): void {
    this.noteOnce('stayedSilent');
    this.session.close();
  }

  private giveUp(reason: string): void {
    this.observer.misbehaved(reason);
    this.session.close();
  }

  private noteOnce(outcome: 'answered' | 'stayedSilent'): void {
    if (this.outcome) return;
    this.outcome = outcome;
    this.observer[outcome]();
  }
}
