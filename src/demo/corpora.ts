import {
  resourceDescription,
  VIEWS,
  type Hit,
  type ResourceDescription,
  type SruVersion,
} from '../sru/model.js';

// Every text, title and institution here was made up for the demo.

export interface Corpus extends ResourceDescription {
  /** In a tagged corpus each word is `form/lemma/tag`. In a dictionary a line is `lemma|tag|definition|German`. */
  lines: string[];
  /** If true, the endpoint asks the aggregator's policy decision point whether a user may search this corpus. */
  asksDecisionPoint?: boolean;
  admitsNobody?: boolean;
  children: Corpus[];
}

export interface Centre {
  name: string;
  version: SruVersion;
  corpora: Corpus[];
  /** Makes up a page of hits for any query, in place of searching `Corpus.lines`. */
  generate?: (corpus: Corpus, words: string[], start: number, size: number) => { total: number; hits: Hit[] };
  /** How long each search takes. */
  delayMs?: number;
  /** It describes itself, and answers every search with an HTTP error. */
  isDown?: boolean;
  /** Its endpoint announces no restriction and checks no token. The guard in front of it does both. */
  isGuarded?: boolean;
}

export const LAYERS = ['word', 'lemma', 'pos'] as const;
export const layerUri = (name: string): string => `https://demo.example/layer/${name}`;
export const DECLARED_LAYERS = LAYERS.map((name) => ({
  id: name,
  resultId: layerUri(name),
  type: name === 'word' ? 'text' : name,
}));
export const LETTERS = 'demo:letters';
export const TRIALS = 'demo:trials';
export const INTERVIEWS = 'demo:interviews';

export function corpus(
  pid: string,
  title: string,
  language: string,
  lines: string[],
  more: Partial<Corpus> = {},
): Corpus {
  const views = [
    VIEWS.hits,
    ...(more.layers ? [VIEWS.advanced] : []),
    ...(more.lexFields ? [VIEWS.lex] : []),
  ];
  const dataViews = views.map((mimeType) => ({ id: mimeType, mimeType, needsRequest: false }));
  return {
    ...resourceDescription({ pid, title: { en: title }, languages: [language], dataViews }),
    children: [],
    lines,
    ...more,
  };
}

const library: Corpus[] = [
  corpus('demo:news', 'Harbour News', 'eng', [
    'The harbour master reads the tide table on the radio every morning.',
    'A storm took down the radio mast on the northern pier.',
    'Fishing boats must keep a radio switched on after dark.',
  ]),
  corpus(
    'demo:tagged',
    'Tagged Sentences',
    'eng',
    [
      'The/the/DET old/old/ADJ radio/radio/NOUN played/play/VERB softly/softly/ADV',
      'Pilots/pilot/NOUN radio/radio/VERB the/the/DET tall/tall/ADJ tower/tower/NOUN',
      'Small/small/ADJ boats/boat/NOUN sailed/sail/VERB home/home/ADV',
    ],
    { layers: DECLARED_LAYERS },
  ),
];

const dictionary = corpus(
  'demo:dictionary',
  'Pocket Dictionary',
  'eng',
  [
    'radio|NOUN|a device that turns broadcast signals into sound|Radio',
    'harbour|NOUN|sheltered water where ships can stay|Hafen',
    'sail|VERB|to travel over water by the force of the wind|segeln',
  ],
  { lexFields: ['lemma', 'pos', 'definition', 'translation'].map((type) => ({ id: type, type })) },
);

const archive: Corpus[] = [
  corpus(
    'demo:newspapers',
    'Licensed Newspapers',
    'deu',
    [
      'Im Radio wurde gestern vor Glatteis auf der Brücke gewarnt.',
      'Der Bäcker hört beim Kneten immer Radio und singt leise mit.',
      'Ein altes Radio brachte bei der Versteigerung zweihundert Mark.',
      'Die Schüler bauten aus Draht und Pappe ein Radio für das Sommerfest.',
      'Das Konzert wird am Sonntag auch im Radio übertragen.',
      'Ohne Radio hätte das Dorf nichts vom Hochwasser erfahren.',
      'Aus dem offenen Fenster dröhnte ein Radio über den Marktplatz.',
      'Die Bürgermeisterin beantwortete im Radio Fragen zum Fahrplan.',
      'Im Fundbüro warten ein Radio und drei Schirme auf ihre Besitzer.',
      'Der Leuchtturmwärter ließ das Radio die ganze Nacht laufen.',
      'Nach dem Gewitter blieb das Radio eine Stunde lang stumm.',
      'Zum Jubiläum schenkte der Verein dem Heim ein neues Radio mit großen Tasten.',
    ],
    {
      restriction: 'authOnly',
      children: [
        corpus('demo:newspapers-sample', 'Newspaper Sample', 'deu', [
          'Diese Leseprobe über das Radio dürfen alle lesen.',
        ]),
      ],
    },
  ),
  corpus(
    LETTERS,
    'Private Letters',
    'nld',
    [
      'Wij luisteren elke avond naar de radio en denken aan jullie.',
      'De radio van opa doet het eindelijk weer.',
      'Toen de boot na drie dagen storm eindelijk aanlegde, lag jullie brief al nat en gekreukt op de kade tussen de kisten met appels.',
    ],
    {
      restriction: 'personalIdentifier',
    },
  ),
  corpus(
    INTERVIEWS,
    'Field Interviews',
    'spa',
    [
      'En mi casa la radio estaba encendida desde el amanecer.',
      'Aprendí esas canciones escuchando la radio con mi abuela.',
    ],
    {
      restriction: 'personalIdentifier',
      asksDecisionPoint: true,
    },
  ),
  corpus(
    TRIALS,
    'Court Transcripts',
    'eng',
    [
      'The witness said that she had heard of the wreck on the radio.',
      'Counsel asked whether the radio on the bridge had been working that night.',
    ],
    { restriction: 'personalIdentifier' },
  ),
];

const institute: Corpus[] = [
  corpus('demo:diaries', 'Island Diaries', 'swe', [
    'På kvällen lyssnade vi på radio medan snön föll över ön.',
  ]),
  corpus(
    'demo:novels',
    'Licensed Novels',
    'fra',
    ['Elle éteignit la radio et regarda la pluie tomber sur le port.'],
    { restriction: 'authOnly' },
  ),
];

export const CENTRES: Record<'library' | 'lexicon' | 'archive' | 'institute', Centre> = {
  library: { name: 'Demo Library', version: '2.0', corpora: library },
  lexicon: { name: 'Demo Lexicon Office', version: '2.0', corpora: [dictionary] },
  archive: { name: 'Demo Archive', version: '2.0', corpora: archive },
  institute: { name: 'Demo Institute', version: '1.2', corpora: institute, isGuarded: true },
};
