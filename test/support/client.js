import { loginResponse, readLoginRequest, signElement } from '#src/demo/saml.js';
import { until } from './basics.js';

export const formOf = (fields) =>
  new URLSearchParams(
    Object.entries(fields).flatMap(([name, values]) => [values].flat().map((value) => [name, value])),
  );

/** Keeps cookies like a browser and follows no redirect. With `token` it is a script. */
export class Client {
  cookies = new Map();

  constructor(service, headers = {}) {
    this.service = service;
    this.headers = headers;
  }

  async send(method, path, { form, json, headers, body, service = this.service } = {}) {
    const cookie = [...this.cookies].map((pair) => pair.join('=')).join('; ');
    const { pathname, search } = new URL(path, service.url);
    const response = await fetch(new URL(pathname + search, service.url), {
      method,
      redirect: 'manual',
      headers: {
        ...(cookie && { cookie }),
        ...(json && { 'content-type': 'application/json' }),
        ...this.headers,
        ...headers,
      },
      body: body ?? (form ? formOf(form) : json && JSON.stringify(json)),
    });
    for (const line of response.headers.getSetCookie()) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line);
      if (value) this.cookies.set(name, value);
      else this.cookies.delete(name);
    }
    const bytes = Buffer.from(await response.arrayBuffer());
    const text = bytes.toString();
    const isJson = text && /json\b/.test(response.headers.get('content-type'));
    const all = Object.fromEntries(response.headers);
    service.checkReply?.(method, pathname, { status: response.status, headers: all, text });
    return {
      status: response.status,
      headers: all,
      location: all.location,
      bytes,
      text,
      json: isJson ? JSON.parse(text) : undefined,
    };
  }

  get = (path, options) => this.send('GET', path, options);
  post = (path, options) => this.send('POST', path, options);
  delete = (path, options) => this.send('DELETE', path, options);

  /** Goes as far as the identity provider's door. */
  async beginLogin(provider, query = {}) {
    const { location, text } = await this.get(`login?${formOf({ entityID: provider.entityID, ...query })}`);
    if (!location) throw new Error(`no redirect to the provider: ${text}`);
    const { searchParams } = new URL(location);
    return {
      location,
      request: readLoginRequest(searchParams.get('SAMLRequest')),
      RelayState: searchParams.get('RelayState'),
    };
  }

  /** Posts a response as a browser does, with no cookie, and follows on with it. */
  async finishLogin({ request, RelayState }, xml, options) {
    const form = { SAMLResponse: Buffer.from(xml).toString('base64'), RelayState };
    const posted = await new Client(this.service).post(request.acsUrl, { form, ...options });
    return posted.status === 303 ? this.get(posted.location) : posted;
  }

  /** `make` turns the unsigned response into what is posted. */
  async tryLogin(released, { provider = this.service.providers[0], query, make } = {}) {
    const login = await this.beginLogin(provider, query);
    const unsigned = loginResponse(provider, login.request, released);
    return this.finishLogin(
      login,
      make ? await make(unsigned) : signElement(unsigned, 'Response', provider.key),
    );
  }

  async user() {
    return (await this.get('api/authn/status')).json.user;
  }

  async startSearch(resourceIds, fields = {}) {
    const { status, json, text } = await this.post('rest/search', {
      form: { query: 'word', 'resourceIds[]': resourceIds, ...fields },
    });
    if (status !== 201) throw new Error(`the search was refused with ${status}: ${text}`);
    return json;
  }

  async results(id) {
    await until(async () => (await this.get(`rest/search/${id}/metaonly`)).json.inProgress === 0, 60);
    const { results } = (await this.get(`rest/search/${id}`)).json;
    const texts = ({ records }) => records.map(({ hits }) => hits.left + hits.keyword + hits.right);
    return Object.assign(
      results.map((result) => ({ ...result, texts: texts(result) })),
      { id },
    );
  }

  /** Gives the finished results, with the search's `id`. */
  async search(resourceIds, fields) {
    return this.results(await this.startSearch(resourceIds, fields));
  }

  async loadMore(id, resourceId, numberOfResults = 10) {
    await this.post(`rest/search/${id}`, { form: { resourceId, numberOfResults } });
    return (await this.results(id)).find((result) => result.id === resourceId);
  }

  /** A client that holds a new personal token of this user. */
  async script(scopes = ['search']) {
    const { json, text } = await this.post('api/tokens', { json: { name: 'script', scopes } });
    if (!json.token) throw new Error(text);
    return Object.assign(bearer(this.service, json.token), { tokenId: json.id });
  }
}

export const bearer = (service, token) =>
  Object.assign(new Client(service, { authorization: `Bearer ${token}` }), { token });
export const basic = (service, { id, secret }) =>
  new Client(service, { authorization: `Basic ${btoa(`${id}:${secret}`)}` });

/** The events of a finished stream. */
export function parseEvents(text) {
  return text.split('\n\n').flatMap((block) => {
    const fields = Object.fromEntries(block.split('\n').map((line) => line.split(/: (.*)/s)));
    return fields.event ? { ...fields, data: JSON.parse(fields.data) } : [];
  });
}
