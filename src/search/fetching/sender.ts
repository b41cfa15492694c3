import type { Config } from '../../config/schema.js';
import { MEMORY_POOLS } from '../../fairness/memory-pools.js';
import { FairCache } from '../../fairness/fair-cache.js';
import type { SruClient } from '../../outbound/sru-client.js';
import { AUTHENTICATION_ERROR, hasDiagnostic, NOT_AUTHORISED } from '../../sru/diagnostics.js';
import { addressOf, AUTHENTICATION_TOKEN, encode } from '../../sru/requests.js';
import type { EndpointTokens, TokenContent } from '../../tokens/endpoint-tokens.js';
import type { KeyChoice } from '../../tokens/key-choice.js';
import type { SigningKey } from '../../tokens/key-file.js';
import type { PageReader } from './page-reader.js';
import type { PageRequest, Page, PageRead } from './page.js';
import { postOrGet } from './post-or-get.js';

const MAX_SESSION_VALUE_LENGTH = 1024;

const wasRefused = (page: Page): boolean => page.count === 0 && hasDiagnostic(page, AUTHENTICATION_ERROR);

/** Sends a request that has left the queue, with its token and the endpoint's session value if it has them. */
export class Sender {
  /** The endpoints' own session values, by `PageRequest.sessionKey`. */
  private readonly sessionValues = new FairCache<string, { value: string; expiresAt: number }>({
    maxSize: MEMORY_POOLS.sessionValues / MAX_SESSION_VALUE_LENGTH,
  });

  constructor(
    private readonly config: Config,
    private readonly sru: SruClient,
    private readonly tokens: EndpointTokens,
    private readonly keyChoice: KeyChoice,
    private readonly reader: PageReader,
  ) {}

  carriesCredential({ token, sessionKey }: PageRequest): boolean {
    return token !== undefined || this.sessionValueIn(sessionKey) !== undefined;
  }

  /** `release` may be called before the reply is read, if it is certain that nothing more is sent. */
  send(pageRequest: PageRequest, release: () => void): Promise<Page> {
    return pageRequest.token
      ? this.sendWithToken(pageRequest, pageRequest.token)
      : this.sendOnce(pageRequest, undefined, release);
  }

  /** During a key change, a token that is refused is tried once more with the other key. */
  private async sendWithToken(pageRequest: PageRequest, content: TokenContent): Promise<Page> {
    const { url } = pageRequest.resource.endpoint;
    const requestWith = async (key: SigningKey): Promise<Page> => {
      const page = await this.sendOnce(pageRequest, async () => {
        await pageRequest.confirm();
        pageRequest.onToken(pageRequest, key.kid);
        return this.tokens.sign(content, key);
      });
      // Other diagnostics say nothing of the key, since an endpoint may check the query first.
      const accepted = page.count > 0 || page.diagnostics.every(({ uri }) => uri === NOT_AUTHORISED);
      if (accepted) this.keyChoice.recordAccepted(url, key);
      return page;
    };

    const key = this.keyChoice.first(url);
    const page = await requestWith(key);
    const other = wasRefused(page) && this.keyChoice.second(url, key);
    if (!other) return page;
    const second = await requestWith(other);
    if (wasRefused(second)) this.keyChoice.recordRefused(url);
    return second;
  }

  private async sendOnce(
    pageRequest: PageRequest,
    token?: () => Promise<string>,
    release?: () => void,
  ): Promise<Page> {
    const { resource, size, sessionKey, signal, via } = pageRequest;
    const parameters = pageRequest.parameters();
    const sent = this.sessionValueIn(sessionKey);
    if (sent || resource.endpoint.permissionsRequired.length > 0) await pageRequest.confirm();
    const all = sent ? `${parameters}&${encode({ [AUTHENTICATION_TOKEN]: sent })}` : parameters;
    const options = { timeoutMs: this.config.search.timeoutSeconds * 1000, signal, via, token };
    const isPost = addressOf(resource.endpoint.url, all).form !== undefined;
    const send = async (forceGet: boolean): Promise<PageRead> => {
      const { reply, tokens } = await this.sru.receive(resource.endpoint, all, { ...options, forceGet });
      return this.reader.read(
        pageRequest,
        reply,
        { size, tokens, sessionValue: sent },
        isPost ? undefined : release,
      );
    };
    const { page, sessionValue: received } = await (isPost ? postOrGet(send) : send(false));
    if (sessionKey === undefined) return page;
    if (received && received.length <= MAX_SESSION_VALUE_LENGTH) {
      // Copied, or the value would keep its whole reply in memory.
      const value = Buffer.from(received).toString();
      const expiresAt = performance.now() + this.config.login.maxHours * 3_600_000;
      this.sessionValues.makeRoom(pageRequest.caller, 1);
      this.sessionValues.set(sessionKey, { value, expiresAt }, pageRequest.caller, 1);
    } else if (wasRefused(page)) this.sessionValues.delete(sessionKey);
    return page;
  }

  private sessionValueIn(sessionKey: string | undefined): string | undefined {
    const kept = sessionKey === undefined ? undefined : this.sessionValues.get(sessionKey);
    return kept && kept.expiresAt > performance.now() ? kept.value : undefined;
  }
}
