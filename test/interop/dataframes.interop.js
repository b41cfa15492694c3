// The documentation's lines for pandas and R, as they stand there.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { must, run, temporaryFolder, until } from '../support/basics.js';
import { codeIn } from '../support/docs.js';
import { escape, hitsView, numberedHits, record, records, startEndpoint } from '../support/endpoint.js';
import { startService } from '../support/service.js';

const ODD = ['=1+1, "Grüße"; it\'s \\ # ', '猫😀', ' @end'];
const endpoint = await startEndpoint(t, {
  resources: [
    { pid: 'licensed', language: 'deu', restriction: 'personalIdentifier', total: 777 },
    { pid: 'odd', language: 'deu', title: 'Briefe, "alt"' },
    { pid: 'english' },
  ],
  onSearch: ({ parameters }) =>
    parameters['x-fcs-context'] === 'odd'
      ? records([record(hitsView(`${escape(ODD[0])}<h:Hit>${ODD[1]}</h:Hit>${ODD[2]}`))])
      : undefined,
});
const service = await startService(t, { endpoints: [endpoint] });
const owl = await service.login('owl');
const env = { PYTHONUTF8: '1', LC_ALL: 'C.UTF-8' };

/** Each prints the number of rows, of licensed hits and of problems, and the odd hit. */
const READERS = {
  pandas: (token) => [
    '/usr/bin/python3',
    [
      '-c',
      `import pandas as pd
url, token = '${service.url}', '${token}'
hits = ${codeIn('docs/scripts.md', 'python')}
odd = hits[hits.total == 1].iloc[0]
print(len(hits), hits[hits.title == 'licensed'].position.nunique(), hits.problem.count(), odd.title, odd.left, odd.keyword, odd.right, sep='|', end='')`,
    ],
    { env },
  ],
  R: (token) => [
    'Rscript',
    ['-'],
    {
      env,
      input: `url <- '${service.url}'; token <- '${token}'
hits <- ${codeIn('docs/scripts.md', 'r')}
odd <- hits[hits$total == 1, ]
cat(nrow(hits), length(unique(hits$position[hits$title == 'licensed'])), sum(!is.na(hits$problem)), odd$title, odd$left, odd$keyword, odd$right, sep='|')
`,
    },
  ],
};

for (const [name, command] of Object.entries(READERS)) {
  t.test(`${name} reads all hits, restricted ones too, with their exact text`, async (t) => {
    const { token } = await owl.script();
    t.same((await must(...command(token))).split('|'), ['778', '777', '0', 'Briefe, "alt"', ...ODD]);
  });

  t.test(`${name} reports an error when the table breaks off`, async (t) => {
    const { token, tokenId } = await owl.script();
    const { onSearch } = endpoint;
    t.teardown(() => (endpoint.onSearch = onSearch));
    let isHeld = false;
    endpoint.onSearch = (request) =>
      request.parameters.startRecord === '1' ? numberedHits(request, 777) : ((isHeld = true), null);
    const reading = run(...command(token));
    await until(() => isHeld, 60);
    await owl.delete(`api/tokens/${tokenId}`);
    t.match(await reading, { code: 1, stderr: /IncompleteRead|cannot read from connection/ });
  });
}

t.test('the Excel download of a search has the hits, and a sheet about them', async (t) => {
  const client = service.client();
  const { id } = await client.search(endpoint.ids, { query: 'Haus' });
  const cwd = temporaryFolder();
  writeFileSync(join(cwd, 'a.xlsx'), (await client.get(`search/${id}/download?format=excel`)).bytes);
  const script = `import pandas as pd
hits, about = pd.read_excel('a.xlsx', 'Hits'), pd.read_excel('a.xlsx', 'About', header=None, index_col=0)[1]
print(len(hits), hits.problem.count(), hits[hits.total == 1].left.iloc[0], about['Query'], about['Hits in this file'], about['Resources with a problem'], sep='|', end='')`;
  t.same((await must('/usr/bin/python3', ['-c', script], { cwd, env })).split('|'), [
    '5',
    '1',
    ODD[0],
    'Haus',
    '4',
    '1',
  ]);
});

t.test(
  'keywords that look like numbers, and text that looks like an escape of Excel, read as sent',
  async (t) => {
    const { onSearch } = endpoint;
    t.teardown(() => (endpoint.onSearch = onSearch));
    const serve = (name) =>
      (endpoint.onSearch = () => readFileSync(new URL(`../sru/cases/${name}.xml`, import.meta.url)));
    const [{ token }, cwd] = [await owl.script(), temporaryFolder()];
    const python = (script) =>
      must('/usr/bin/python3', ['-c', `import pandas as pd\n${script}`], { cwd, env });
    const r = (input) => must('Rscript', ['-'], { cwd, env, input });
    const ofCase = (language) =>
      codeIn('docs/scripts.md', language).replace('query=Radio', 'query=Zahl&resource=odd');

    serve('keyword-like-number');
    const given = `url = '${service.url}'; token = '${token}'\nhits = `;
    t.equal(await python(`${given}${ofCase('python')}\nprint(*hits.keyword, end='')`), '007 1.000 2.10');
    t.equal(await r(`${given}${ofCase('r')}\ncat(hits$keyword)\n`), '007 1.000 2.10');

    serve('excel-underscore-x');
    writeFileSync(
      join(cwd, 'a.xlsx'),
      (await owl.get('api/hits?query=Wort&resource=odd&format=excel')).bytes,
    );
    const sent = 'Zeilenende_x000D_ vor dem | Spalte_x0020_A';
    t.equal(
      await python(`hit = pd.read_excel('a.xlsx').iloc[0]\nprint(hit.left, hit.right, sep='|', end='')`),
      sent,
    );
    t.equal(
      await r(`hit <- readxl::read_excel('a.xlsx', trim_ws = FALSE)\ncat(hit$left, hit$right, sep = '|')\n`),
      sent,
    );
  },
);
