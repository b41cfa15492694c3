import { LRUCache } from 'lru-cache';
import type { Config } from '../../config/schema.js';
import type { SruClient } from '../../sru/client.js';
import { AUTHENTICATION_ERROR, hasDiagnostic, NOT_AUTHORISED } from '../../sru/diagnostics.js';
import { AUTHENTICATION_TOKEN, encode } from '../../sru/requests.js';
import type { EndpointTokens, TokenContent } from '../../tokens/endpoint-tokens.js';
import type { KeyChoice } from '../../tokens/key-choice.js';
import type { SigningKey } from '../../tokens/key-file.js';
import type { Job, Page } from './page.js';
import { PageReader } from './page-reader.js';

const MAX_SESSION_VALUE_LENGTH = 1024;

const wasRefused = (page: Page): boolean => page.count === 0 && hasDiagnostic(page, AUTHENTICATION_ERROR);

/** Sends a job that has left the queue, with the credentials that it is due. */
export class Sender {
  /** The endpoints' own session values, by `Job.jar`. */
  private readonly jars: LRUCache<string, string>;
  private readonly reader = new PageReader();

  constructor(
    private readonly config: Config,
    private readonly sru: SruClient,
    private readonly tokens: EndpointTokens,
    private readonly keyChoice: KeyChoice,
  ) {
    this.jars = new LRUCache({ max: 20_000, ttl: config.login.maxHours * 3_600_000 });
  }

  carriesCredential({ token, jar }: Job): boolean {
    return token !== undefined || (jar !== undefined && this.jars.has(jar));
  }

  /** `release` may be called before the reply is read, if it is certain that the job sends nothing more. */
  send(job: Job, release: () => void): Promise<Page> {
    return job.token ? this.askWithToken(job, job.token) : this.ask(job, undefined, release);
  }

  /** During a key change, a token that is refused is tried once more with the other key. */
  private async askWithToken(job: Job, content: TokenContent): Promise<Page> {
    const { url } = job.resource.endpoint;
    const askWith = async (key: SigningKey): Promise<Page> => {
      const page = await this.ask(job, () => {
        job.onToken(job, key.kid);
        return this.tokens.sign(content, key);
      });
      // Other diagnostics say nothing of the key, since an endpoint may check the query first.
      const accepted = page.count > 0 || page.diagnostics.every(({ uri }) => uri === NOT_AUTHORISED);
      if (accepted) this.keyChoice.noteAccepted(url, key);
      return page;
    };

    const key = this.keyChoice.first(url);
    const page = await askWith(key);
    const other = wasRefused(page) && this.keyChoice.second(url, key);
    if (!other) return page;
    const second = await askWith(other);
    if (wasRefused(second)) this.keyChoice.noteRefused(url);
    return second;
  }

  private async ask(
    { resource, parameters, jar, signal, via }: Job,
    token?: () => Promise<string>,
    release?: () => void,
  ): Promise<Page> {
    const sent = jar === undefined ? undefined : this.jars.get(jar);
    const all = sent ? `${parameters}&${encode({ [AUTHENTICATION_TOKEN]: sent })}` : parameters;
    const options = { timeoutMs: this.config.search.timeoutSeconds * 1000, signal, via, token };
    const arrival = await this.sru.receive(resource.endpoint, all, options);
    const { page, sessionValue: received } = await this.reader.read(arrival, sent, signal, release);
    if (jar === undefined) return page;
    // Copied, or the value would keep its whole reply in memory.
    if (received && received.length <= MAX_SESSION_VALUE_LENGTH)
      this.jars.set(jar, Buffer.from(received).toString());
    else if (wasRefused(page)) this.jars.delete(jar);
    return page;
  }
}
