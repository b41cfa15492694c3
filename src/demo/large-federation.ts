import { iso6393 } from 'iso-639-3';
import { languageName } from '../sru/languages.js';
import type { Restriction } from '../sru/model.js';
import { corpus, DECLARED_LAYERS, type Centre, type Corpus } from './corpora.js';
import { generateHits, randomOf } from './generated-hits.js';

// A made-up federation the size of CLARIN's: 60 endpoints and 2,172 resources, which 564 requests cover.

const ENDPOINTS = 60;
/** The first endpoint has this many resources, none with parts. */
const FLAT_RESOURCES = 200;
const OTHER_ROOTS = 334;
/** So many of the other roots have six sub-resources each. */
const TREES = 273;
/** So many of those trees are open but for one part. */
const TREES_WITH_RESTRICTED_PART = 30;

const COMMON = ['deu', 'eng', 'fra', 'ara', 'zho', 'nld', 'swe', 'fin', 'pol', 'ces'];
const LANGUAGES = [
  ...new Set([
    ...COMMON,
    ...iso6393.flatMap(({ iso6391, iso6393: code, type }) => (iso6391 && type === 'living' ? code : [])),
  ]),
].slice(0, 100);
const GENRES = [
  'Newspapers',
  'Novels',
  'Parliament',
  'Interviews',
  'Web Texts',
  'Letters',
  'Subtitles',
  'Learner Essays',
  'Folk Tales',
  'Court Records',
  'Sermons',
];

function resource(pid: string, title: string, language: string, more: Partial<Corpus>): Corpus {
  const description = {
    en: `Made-up ${title.toLowerCase()} from ${1850 + Math.floor(randomOf(pid) * 170)} onwards, for the demo.`,
  };
  return corpus(pid, title, language, [], {
    description,
    landingPage: `https://demo.example/${pid.replace(':', '/')}`,
    ...more,
  });
}

function tree(index: number, hasLayers: boolean): Corpus {
  const pid = `large:${index}`;
  const language = COMMON[Math.floor(randomOf(pid) ** 2 * COMMON.length)] ?? 'eng';
  const title = `${languageName(language)} ${GENRES[index % GENRES.length]} ${index + 1}`;
  const hasRestrictedPart = index < TREES_WITH_RESTRICTED_PART;
  const restriction: Restriction =
    hasRestrictedPart || index % 10 !== 5 ? 'none' : index % 20 === 5 ? 'authOnly' : 'personalIdentifier';
  const shared = { restriction, ...(hasLayers && { layers: DECLARED_LAYERS }) };
  const part = (name: string, more: Partial<Corpus> = {}): Corpus =>
    resource(`${pid}-${name}`, `Part ${name}`, language, { ...shared, ...more });
  const children =
    index < TREES
      ? [
          part('1', { children: ['1a', '1b', '1c'].map((name) => part(name)) }),
          part('2'),
          part('3', hasRestrictedPart ? { restriction: 'authOnly' } : {}),
        ]
      : [];
  return resource(pid, title, language, {
    ...shared,
    children,
    admitsNobody: restriction === 'personalIdentifier' && index % 100 === 35,
  });
}

export function largeFederation(): Centre[] {
  const flat = Array.from({ length: FLAT_RESOURCES }, (_, index) => {
    const language = LANGUAGES[index % LANGUAGES.length] ?? 'eng';
    return resource(
      `large:web-${index}`,
      `${languageName(language)} Web Sample ${index < LANGUAGES.length ? 'A' : 'B'}`,
      language,
      {},
    );
  });
  return Array.from({ length: ENDPOINTS }, (_, number): Centre => {
    const own = [...Array(OTHER_ROOTS).keys()].filter((index) => (index % (ENDPOINTS - 1)) + 1 === number);
    return {
      name: `Demo Centre ${number + 1}`,
      version: '2.0',
      corpora: number === 0 ? flat : own.map((index) => tree(index, number % 3 === 1)),
      generate: generateHits,
      delayMs: number % 15 === 8 ? 2000 : 20 + (number % 10) * 30,
      isDown: number % 10 === 9,
    };
  });
}
