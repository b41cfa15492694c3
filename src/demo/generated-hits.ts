import { createHash } from 'node:crypto';
import type { Hit } from '../sru/model.js';
import { LAYERS, layerUri, type Corpus } from './corpora.js';

// Made-up hits for the large demo: the query between random words. The same request always gives the same lines.

const VOCABULARIES: Record<string, string[] | undefined> = {
  eng: 'the old harbour was quiet and every boat lay still while a small light moved over grey water'.split(
    ' ',
  ),
  deu: 'der alte Hafen war still und jedes Boot lag ruhig während ein kleines Licht über graues Wasser zog'.split(
    ' ',
  ),
  fra: 'le vieux port était calme et chaque bateau restait là quand une petite lumière passait sur la mer'.split(
    ' ',
  ),
  ara: 'كان الميناء القديم هادئا وكل قارب في مكانه بينما يتحرك ضوء صغير فوق الماء'.split(' '),
  zho: '古老 的 港口 很 安静 每 条 船 都 停 在 那里 一 盏 小 灯 在 水 上 移动'.split(' '),
};
/** For all other languages. */
const NONSENSE = 'alo bemi koru dalin esta fenu gori halem iska joran kelu limo nara oven pali runa'.split(
  ' ',
);
const TAGS = ['NOUN', 'VERB', 'ADJ', 'DET', 'ADP'];

/** A number from 0 up to 1 that depends on nothing but its arguments. */
export const randomOf = (...seed: unknown[]): number =>
  createHash('md5').update(seed.join()).digest().readUInt32BE() / 2 ** 32;

/** As in a real federation, most resources have few hits and a few have very many. A parent has those of its parts. */
function totalOf({ pid, children, restriction }: Corpus, words: string[]): number {
  const covered = children.filter((child) => child.restriction === restriction);
  if (covered.length > 0) return covered.reduce((sum, child) => sum + totalOf(child, words), 0);
  const chance = randomOf(pid, ...words);
  return chance < 0.4 ? 0 : Math.floor(2000 ** ((chance - 0.4) / 0.6));
}

function hitOf({ pid, languages: [language = ''], layers }: Corpus, words: string[], position: number): Hit {
  const vocabulary = VOCABULARIES[language] ?? NONSENSE;
  const bytes = [...createHash('shake256', { outputLength: 100 }).update(`${pid} ${position}`).digest()];
  const pick = (from: number, count: number): string[] =>
    bytes.slice(from, from + count).map((byte) => vocabulary[byte % vocabulary.length] ?? '');
  // Every tenth line is a long sentence, of more than 60 words.
  const least = position % 10 === 3 ? 31 : 4;
  const [left, right] = [pick(2, least + ((bytes[0] ?? 0) % 10)), pick(50, least + ((bytes[1] ?? 0) % 10))];
  const space = language === 'zho' ? '' : ' ';
  const [before, keyword] = [left.join(space) + space, words.join(space)];
  const hit: Hit = {
    text: before + keyword + space + right.join(space),
    marks: [[before.length, before.length + keyword.length]],
    ref: `https://demo.example/${encodeURIComponent(pid)}/${position}`,
  };
  if (layers.length === 0) return hit;
  const tokens = [...left, ...words, ...right];
  const isSpoken = randomOf(pid) < 0.2;
  const valueOf = (layer: string, token: string): string =>
    layer === 'pos'
      ? (TAGS[token.length % TAGS.length] ?? '')
      : layer === 'lemma'
        ? token.toLowerCase()
        : token;
  hit.annotations = {
    unit: 'item',
    segments: tokens.map((_token, index) => [
      String(index + 1),
      String(index + 1),
      isSpoken ? `${hit.ref}/audio?word=${index}` : undefined,
    ]),
    layers: LAYERS.map((layer) => ({
      id: layerUri(layer),
      spans: tokens.map((token, index) => [
        index,
        valueOf(layer, token),
        index >= left.length && index < left.length + words.length,
      ]),
    })),
  };
  return hit;
}

export function generateHits(
  corpus: Corpus,
  words: string[],
  start: number,
  size: number,
): { total: number; hits: Hit[] } {
  const total = totalOf(corpus, words);
  const length = Math.max(0, Math.min(size, total - start + 1));
  return { total, hits: Array.from({ length }, (_, index) => hitOf(corpus, words, start + index)) };
}
