import { LRUCache } from 'lru-cache';
import type { Config } from '../../config/schema.js';
import type { SruClient } from '../../sru/client.js';
import { AUTHENTICATION_ERROR, hasDiagnostic, NOT_AUTHORISED } from '../../sru/diagnostics.js';
import type { SearchReply } from '../../sru/model.js';
import { AUTHENTICATION_TOKEN, type Parameters } from '../../sru/requests.js';
import { readSearchReply } from '../../sru/search-reply.js';
import type { EndpointTokens, TokenContent } from '../../tokens/endpoint-tokens.js';
import type { KeyChoice } from '../../tokens/key-choice.js';
import type { SigningKey } from '../../tokens/key-file.js';
import { toPage, type Job, type Page } from './page.js';

const MAX_SESSION_VALUE_LENGTH = 1024;

const wasRefused = (reply: SearchReply): boolean =>
  reply.hits.length === 0 && hasDiagnostic(reply, AUTHENTICATION_ERROR);

/** Sends a job that has left the queue, with the credentials that it is due. */
export class Sender {
  /** The endpoints' own session values, by `Job.jar`. */
  private readonly jars: LRUCache<string, string>;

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

  async send(job: Job): Promise<Page> {
    const { jar, token } = job;
    const sent = jar === undefined ? undefined : this.jars.get(jar);
    const parameters = sent ? { ...job.parameters, [AUTHENTICATION_TOKEN]: sent } : job.parameters;
    const reply = await (token ? this.askWithToken(job, parameters, token) : this.ask(job, parameters));
    const received = reply.authenticationToken;
    if (jar !== undefined) {
      // Copied, or the value would keep its whole reply in memory.
      if (received && received.length <= MAX_SESSION_VALUE_LENGTH)
        this.jars.set(jar, Buffer.from(received).toString());
      else if (wasRefused(reply)) this.jars.delete(jar);
    }
    return toPage(
      reply,
      [sent, received].filter((value) => value !== undefined),
    );
  }

  /** During a key change, a token that is refused is tried once more with the other key. */
  private async askWithToken(job: Job, parameters: Parameters, content: TokenContent): Promise<SearchReply> {
    const { url } = job.resource.endpoint;
    const askWith = async (key: SigningKey): Promise<SearchReply> => {
      const reply = await this.ask(job, parameters, () => {
        job.onToken(job, key.kid);
        return this.tokens.sign(content, key);
      });
      // Other diagnostics say nothing of the key, since an endpoint may check the query first.
      const accepted = reply.hits.length > 0 || reply.diagnostics.every(({ uri }) => uri === NOT_AUTHORISED);
      if (accepted) this.keyChoice.noteAccepted(url, key);
      return reply;
    };

    const key = this.keyChoice.first(url);
    const reply = await askWith(key);
    const other = wasRefused(reply) && this.keyChoice.second(url, key);
    if (!other) return reply;
    const second = await askWith(other);
    if (wasRefused(second)) this.keyChoice.noteRefused(url);
    return second;
  }

  private async ask(
    { resource, signal, via }: Job,
    parameters: Parameters,
    token?: () => Promise<string>,
  ): Promise<SearchReply> {
    const timeoutMs = this.config.search.timeoutSeconds * 1000;
    return readSearchReply(
      await this.sru.send(resource.endpoint, parameters, { timeoutMs, signal, via, token }),
    );
  }
}
