import { escape, explain, hitsView, record, records, startServer } from './endpoint.js';

/** Open resources, restricted ones, and each kind of parent over a stricter part. */
export const TREE = [
  { pid: 'open' },
  {
    pid: 'news',
    restriction: 'authOnly',
    children: [{ pid: 'sample' }, { pid: 'drafts', restriction: 'personalIdentifier' }],
  },
  { pid: 'letters', restriction: 'personalIdentifier' },
  { pid: 'mixed', children: [{ pid: 'mixed-open' }, { pid: 'mixed-secret', restriction: 'authOnly' }] },
];

export const flat = (resources) =>
  resources.flatMap((resource) => [resource, ...flat(resource.children ?? [])]);

export const withoutRestrictions = (resources) =>
  resources.map(({ children, ...resource }) => ({
    ...resource,
    restriction: undefined,
    children: children && withoutRestrictions(children),
  }));

export const linesOf = ({ pid, lines = 3 }) =>
  Array.isArray(lines)
    ? lines
    : Array.from({ length: lines }, (_, index) => `the text of ${pid} number ${index} ends`);

/** What a careless server searches: the last context given, and everything if that names nothing that it knows. */
export function resolve(resources, pairs) {
  const context = pairs.findLast(([name]) => /^x-(fcs|cmd)-context$/i.test(name))?.[1] ?? '';
  const pids = context.split(',').map((pid) => pid.trim().toLowerCase());
  const named = flat(resources).filter(({ pid }) => pids.includes(pid.toLowerCase()));
  return [...new Set(flat(named.length > 0 ? named : resources))];
}

/**
 * An endpoint with a few lines of text in each resource. It checks nothing, unless `choose` gives a reply or other
 * resources than those that the request reaches. With `labels`, records name their resource.
 */
export async function startCorpusEndpoint(
  t,
  { resources = TREE, labels, tls, choose, pageSize = Infinity, totalOf } = {},
) {
  const endpoint = { resources };
  const answer = async (request, response) => {
    const pairs = [...new URL(request.url, 'http://x').searchParams, ...new URLSearchParams(request.body)];
    const { query, scanClause, version, startRecord = 1, maximumRecords = 250 } = Object.fromEntries(pairs);
    if (scanClause) return flat(endpoint.resources).flatMap(linesOf).join();
    if (!query)
      return explain(endpoint.resources, version, [
        'basic',
        'advanced',
        'lex',
        ...(choose ? ['authenticated'] : []),
      ]);
    const reached = resolve(endpoint.resources, pairs);
    const chosen = choose ? await choose({ ...request, pairs, reached, response }) : reached;
    if (!Array.isArray(chosen)) return chosen;
    const phrase = query.replaceAll('"', '');
    const hits = chosen.flatMap((resource) =>
      linesOf(resource)
        .filter((line) => line.includes(phrase))
        .map((line) =>
          record(hitsView(`<h:Hit>${escape(line)}</h:Hit>`), labels ? `pid="${resource.pid}"` : ''),
        ),
    );
    const page = hits.slice(startRecord - 1, startRecord - 1 + Math.min(maximumRecords, pageSize));
    return records(page, totalOf?.(page) ?? hits.length);
  };
  const server = await startServer(t, answer, { tls });
  return Object.assign(endpoint, server, { url: `${server.origin}/sru` });
}
