import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import { keyPair } from './basics.js';

// Written out by hand, so that these endpoints share no code with what reads them.

const NAMESPACES = {
  '2.0': 'http://docs.oasis-open.org/ns/search-ws/sruResponse',
  1.2: 'http://www.loc.gov/zing/srw/',
};
export const escape = (value) => value.replace(/[&<>"]/g, (found) => `&#${found.charCodeAt(0)};`);

export const envelope = (root, content, version = '2.0') =>
  `<s:${root} xmlns:s="${NAMESPACES[version] ?? NAMESPACES[1.2]}"><s:version>${version}</s:version>${content}</s:${root}>`;

export const diagnostic = (number, details = '') =>
  `<d:diagnostic xmlns:d="http://docs.oasis-open.org/ns/search-ws/diagnostic"><d:uri>info:srw/diagnostic/1/${number}</d:uri><d:details>${details}</d:details></d:diagnostic>`;

export const refusal = (number, details) =>
  envelope('searchRetrieveResponse', `<s:diagnostics>${diagnostic(number, details)}</s:diagnostics>`);

export const hitsView = (content) =>
  `<f:DataView type="application/x-clarin-fcs-hits+xml"><h:Result xmlns:h="http://clarin.eu/fcs/dataview/hits">${content}</h:Result></f:DataView>`;

export const record = (views, attributes = '') =>
  `<s:record><s:recordSchema>http://clarin.eu/fcs/resource</s:recordSchema><s:recordXMLEscaping>xml</s:recordXMLEscaping><s:recordData><f:Resource xmlns:f="http://clarin.eu/fcs/resource" ${attributes}><f:ResourceFragment>${views}</f:ResourceFragment></f:Resource></s:recordData></s:record>`;

export const records = (list, total = list.length, more = '') =>
  envelope(
    'searchRetrieveResponse',
    `<s:numberOfRecords>${total}</s:numberOfRecords><s:records>${list.join('')}</s:records>${more}`,
  );

export const oneHit = (content, more) => records([record(hitsView(content))], 1, more);

export const sessionValue = (value) =>
  `<s:extraResponseData><authenticationToken xmlns="info:srw/extension/2/auth-1.0">${value}</authenticationToken></s:extraResponseData>`;

const resourceXml = ({ pid, restriction, title = pid, language = 'eng', views = 'h', children }) =>
  `<Resource pid="${escape(pid)}"><Title xml:lang="en">${escape(title)}</Title><Languages><Language>${[language].flat().join('</Language><Language>')}</Language></Languages>` +
  (restriction ? `<AvailabilityRestriction>${restriction}</AvailabilityRestriction>` : '') +
  `<AvailableDataViews ref="${views}"/>${children ? `<Resources>${children.map(resourceXml).join('')}</Resources>` : ''}</Resource>`;

export function explain(
  resources,
  version = '2.0',
  capabilities = ['basic', 'advanced', 'lex', 'authenticated'],
) {
  const description = `<EndpointDescription xmlns="http://clarin.eu/fcs/endpoint-description" version="2">
    <Capabilities>${capabilities.map((name) => `<Capability>http://clarin.eu/fcs/capability/${name}-search</Capability>`).join('')}</Capabilities>
    <SupportedDataViews>
      <SupportedDataView id="h" delivery-policy="send-by-default">application/x-clarin-fcs-hits+xml</SupportedDataView>
      <SupportedDataView id="a" delivery-policy="need-to-request">application/x-clarin-fcs-adv+xml</SupportedDataView>
      <SupportedDataView id="l" delivery-policy="send-by-default">application/x-clarin-fcs-lex+xml</SupportedDataView>
      <SupportedDataView id="c" delivery-policy="need-to-request">application/x-cmdi+xml</SupportedDataView>
    </SupportedDataViews>
    <Resources>${resources.map(resourceXml).join('')}</Resources></EndpointDescription>`;
  return envelope(
    'explainResponse',
    `<s:record/><s:extraResponseData>${description}</s:extraResponseData>`,
    version,
  );
}

export const RESOURCES = [
  { pid: 'open' },
  { pid: 'auth', restriction: 'authOnly' },
  { pid: 'named', restriction: 'personalIdentifier' },
];

/** A server on loopback. `answer` gives the body, or answers by itself and gives undefined. */
export async function startServer(t, answer, { tls = 'tls' } = {}) {
  const server = tls ? https.createServer(await keyPair(tls)) : http.createServer();
  const requests = [];
  server.on('request', async (request, response) => {
    const { method, headers, url, socket } = request;
    const body = method === 'POST' ? await text(request) : undefined;
    const parameters = Object.fromEntries(
      body === undefined ? new URL(url, 'http://x').searchParams : new URLSearchParams(body),
    );
    const token = headers.authentication?.replace('Bearer ', '');
    const seen = {
      method,
      url,
      headers,
      body,
      parameters,
      socket,
      token,
      claims: token && decodeJwt(token),
      kid: token && decodeProtectedHeader(token).kid,
    };
    requests.push(seen);
    const reply = await answer(seen, response);
    if (typeof reply === 'string' || Buffer.isBuffer(reply)) response.end(reply);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => server.close().closeAllConnections();
  t.teardown(close);
  return {
    origin: `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}`,
    server,
    requests,
    close,
  };
}

/** A page of hits that read "PID hit N QUERY". */
export function numberedHits({ parameters }, total) {
  const { startRecord, maximumRecords, query, 'x-fcs-context': pid } = parameters;
  if (Number(startRecord) > total) return refusal(61);
  const count = Math.min(Number(maximumRecords), total - startRecord + 1);
  const list = Array.from({ length: count }, (_, index) =>
    record(hitsView(`${escape(pid)} hit ${+startRecord + index} <h:Hit>${escape(query)}</h:Hit>`)),
  );
  return records(list, total);
}

/**
 * An FCS endpoint that wants a token for restricted resources, but does not verify it.
 * `onSearch` and `onExplain` take over when they give a body, or null for having answered themselves.
 */
export async function startEndpoint(
  t,
  { resources = RESOURCES, total = 3, path = '/sru', tls, ...hooks } = {},
) {
  const all = resources.flatMap((resource) => [resource, ...(resource.children ?? [])]);
  const endpoint = { ...hooks, searches: [] };
  const server = await startServer(
    t,
    async (request, response) => {
      const isSearch = request.parameters.query !== undefined;
      if (isSearch) endpoint.searches.push(request);
      const own = await endpoint[isSearch ? 'onSearch' : 'onExplain']?.(request, response);
      if (own !== undefined) return own;
      if (!isSearch) return explain(resources);
      const resource = all.find(({ pid }) => pid === request.parameters['x-fcs-context']);
      return resource?.restriction && !request.token
        ? refusal(3)
        : numberedHits(request, resource?.total ?? total);
    },
    { tls },
  );
  const url = server.origin + path;
  const last = (pid) => endpoint.searches.findLast(({ parameters }) => parameters['x-fcs-context'] === pid);
  return Object.assign(endpoint, server, {
    url,
    last,
    id: (pid) => `${url}#${pid}`,
    ids: all.map(({ pid }) => `${url}#${pid}`),
  });
}

/** A promise and the function that resolves it. */
export function gate() {
  let open;
  return Object.assign(new Promise((resolve) => (open = () => resolve())), { open });
}
