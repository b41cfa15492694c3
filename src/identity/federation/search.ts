import { foldForSearch, hasScope, providerName, type Provider } from './provider.js';

const MAX_WORDS = 10;
const MAX_LABELS = 6;

/** Of a mail address or a link, only the domain is searched for. */
const wordsOf = (typed: string): string[] =>
  foldForSearch(typed)
    .split(/[\s,]+/)
    .map((word) =>
      word.replace(/^.*@|^https?:\/\/(?=.)/, '').replace(/^www\.(?=.)|(?<=\.\w+)\/.*|[.>]$/g, ''),
    )
    .filter(Boolean)
    .slice(0, MAX_WORDS);

/** Whether `word` is a domain below one of the provider's, as `student.uni.example` is. */
function isBelow({ searchText, scopes }: Provider, word: string): boolean {
  const labels = word.split('.').slice(-MAX_LABELS);
  const domains = labels.slice(0, -1).map((_label, index) => labels.slice(index).join('.'));
  return domains.some(
    (domain) => `${searchText}\n`.includes(`\n${domain}\n`) || hasScope({ scopes }, domain),
  );
}

/** Finds the providers whose names, keywords or domains contain every typed word. Matches at the start of a word rank first. */
export function searchProviders(
  all: Provider[],
  typed: string,
  limit: number,
): { providers: Provider[]; total: number } {
  const words = wordsOf(typed);
  const found = all.filter(
    (provider) =>
      !provider.hidden &&
      words.every(
        (word) => provider.searchText.includes(word) || (word.includes('.') && isBelow(provider, word)),
      ),
  );
  const begins = (text: string, word: string): boolean =>
    `\n${text}`.includes(`\n${word}`) || text.includes(` ${word}`);
  const ranked = found.map((provider) => ({
    provider,
    rank: words.filter((word) => begins(provider.searchText, word)).length,
    name: providerName(provider).toLowerCase(),
  }));
  ranked.sort((a, b) => b.rank - a.rank || (a.name < b.name ? -1 : 1));
  return { providers: ranked.slice(0, limit).map(({ provider }) => provider), total: found.length };
}
