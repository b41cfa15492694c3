/** Items that are made as they are read, some of them perhaps from the database. */
export type Lazy<T> = Iterable<T> | AsyncIterable<T>;

/** A text that is made as it is read, so that a large one is never in memory whole. */
export type LazyText = string | Iterable<LazyText> | AsyncIterable<LazyText>;

/** Like `map`, but each item is converted only when it is read. The result can be read once. */
export function lazily<T, U>(items: Lazy<T>, convert: (item: T, index: number) => U): Lazy<U> {
  let index = 0;
  function* mapSync(source: Iterable<T>): Generator<U> {
    for (const item of source) yield convert(item, index++);
  }
  async function* mapAsync(source: AsyncIterable<T>): AsyncGenerator<U> {
    for await (const item of source) yield convert(item, index++);
  }
  return Symbol.iterator in items ? mapSync(items) : mapAsync(items);
}

/** A JSON array, whose items `convert` writes as JSON text. */
export function jsonArray<T>(items: Lazy<T>, convert: (item: T) => LazyText = JSON.stringify): LazyText {
  return ['[', lazily(items, (item, index) => [index > 0 ? ',' : '', convert(item)]), ']'];
}

/** A JSON object with the members of `members`, and then those of `written`, whose values are JSON text already. */
export function jsonObject(members: object, written: Record<string, LazyText>): LazyText {
  const begun = JSON.stringify(members).slice(0, -1);
  const more = Object.entries(written).map(([name, value], index) => [
    `${index > 0 || begun !== '{' ? ',' : ''}${JSON.stringify(name)}:`,
    value,
  ]);
  return [begun, more, '}'];
}

/** Joins a lazy text into a string. The text should be small, and must need nothing from the database. */
export function wholeText(text: LazyText): string {
  if (typeof text === 'string') return text;
  if (!(Symbol.iterator in text)) throw new Error('This text can only be read as a stream');
  return Array.from(text, wholeText).join('');
}

/** A text as a JSON string. */
export function jsonString(text: LazyText): LazyText {
  const escaped = (part: LazyText): LazyText =>
    typeof part === 'string' ? JSON.stringify(part).slice(1, -1) : lazily(part, escaped);
  return ['"', escaped(text), '"'];
}
