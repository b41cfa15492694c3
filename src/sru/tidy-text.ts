import { decodeXML } from 'entities/decode';
import { withoutForbiddenCharacters } from '../xml/markup.js';
import { fragmentsOf, joinFragments, type Fragment, type MarkedText } from './hit-text.js';
import type { Remark } from './remarks.js';

// The Java backend trims each piece of a hit, joins the pieces with a space and unescapes once more, and endpoints
// rely on that. These rules give their hits the same text, and spare Chinese, punctuation and marks inside a word.

const BARE_AMPERSAND = /&(?!(amp|lt|gt|quot|apos|#\d{1,7}|#x[\da-fA-F]{1,6});)/;

const isEscapedTwice = (text: string): boolean => text.includes('&') && !BARE_AMPERSAND.test(text);
const unescaped = (text: string): string => withoutForbiddenCharacters(decodeXML(text));

/** White space that holds a line break is indentation, and stands for one space. */
const withoutIndentation = (text: string): string =>
  text.replace(/[ \t\r\n]+/g, (space) => (/[\r\n]/.test(space) ? ' ' : space));

/** For a text without marks, such as a token of a layer. */
export function tidyText(text: string): string {
  return /[&\r\n]/.test(text)
    ? withoutIndentation(isEscapedTwice(text) ? unescaped(text) : text).trim()
    : text.trim();
}

const isSpace = (character = ''): boolean => character !== '' && character.trim() === '';

function needsTidying({ text, marks }: MarkedText): boolean {
  const hasSpaceAtEdge = (start: number, end: number): boolean =>
    isSpace(text[start]) || isSpace(text[end - 1]);
  return (
    /[&\r\n]/.test(text) ||
    hasSpaceAtEdge(0, text.length) ||
    marks.some(([start, end]) => hasSpaceAtEdge(start, end))
  );
}

/** Unescapes, moves white space out of the marks, collapses indentation and trims the ends. */
function tidied(line: MarkedText): MarkedText {
  const decode = isEscapedTwice(line.text) ? unescaped : (text: string): string => text;
  const fragments: Fragment[] = [];
  let plain = '';
  for (const fragment of fragmentsOf(line)) {
    const text = decode(fragment.text);
    const core = fragment.marked ? text.trim() : '';
    const start = core ? text.length - text.trimStart().length : text.length;
    plain += text.slice(0, start);
    if (!core) continue;
    fragments.push(
      { text: fragments.length > 0 ? plain : plain.trimStart(), marked: false },
      { ...fragment, text: core },
    );
    plain = text.slice(start + core.length);
  }
  fragments.push({ text: fragments.length > 0 ? plain.trimEnd() : plain.trim(), marked: false });
  return joinFragments(
    fragments.map((fragment) => ({ ...fragment, text: withoutIndentation(fragment.text) })),
  );
}

const SPACELESS =
  '\\p{scx=Han}\\p{scx=Hira}\\p{scx=Kana}\\p{sc=Thai}\\p{sc=Laoo}\\p{sc=Khmr}\\p{sc=Mymr}\\p{sc=Tibt}\\uff00-\\uffef';
/** A word, or the punctuation that closes one. An apostrophe, a hyphen or a plain quote may belong to either side. */
const ENDS_WORD = new RegExp(`(?![${SPACELESS}])[\\p{L}\\p{N}\\p{M}.,;:!?…)\\]%،؛؟।]$`, 'u');
const BEGINS_WORD = new RegExp(`^(?![${SPACELESS}])[\\p{L}\\p{N}(\\[„¿¡]`, 'u');

function areTwoWords(before: string, after: string): boolean {
  const isOneNumber = /\d[.,:]$/.test(before.slice(-2)) && /^\d/.test(after);
  return !isOneNumber && ENDS_WORD.test(before.slice(-2)) && BEGINS_WORD.test(after);
}

/** On which side of its marks an endpoint strips white space. */
interface Stripped {
  before: boolean;
  after: boolean;
}

/** The space between two marks says nothing, since a writer that strips the context may still join tokens with one. */
function strippedIn(lines: MarkedText[]): Stripped {
  const stripped = { before: true, after: true };
  for (const { text, marks } of lines) {
    for (const [index, [start, end]] of marks.entries()) {
      if (isSpace(text[start - 1]) && marks[index - 1]?.[1] !== start - 1) stripped.before = false;
      if (isSpace(text[end]) && marks[index + 1]?.[0] !== end + 1) stripped.after = false;
    }
    if (!stripped.before && !stripped.after) break;
  }
  return stripped;
}

const hasSpacedMarks = ({ text, marks }: MarkedText): boolean =>
  marks.some(([, end], index) => marks[index + 1]?.[0] === end + 1 && isSpace(text[end]));

/** With `spacesMarks`, the endpoint has shown that it keeps the space between two marks. */
function withSpaces(line: MarkedText, stripped: Stripped, spacesMarks: boolean): MarkedText {
  const lacksSpace = (left: Fragment, right: Fragment): boolean => {
    // The fields of a lexical entry are never one word.
    if (left.kind && right.kind) return true;
    if (!areTwoWords(left.text, right.text)) return false;
    if (!left.marked || !right.marked) return left.marked ? stripped.after : stripped.before;
    // Tokens touch in real text too, but mostly at punctuation, as in "z.B.".
    return (
      !spacesMarks && ((stripped.before && stripped.after) || /[\p{L}\p{M}\p{N}]$/u.test(left.text.slice(-2)))
    );
  };
  return joinFragments(
    fragmentsOf(line).flatMap((fragment, index, all) => {
      const previous = all[index - 1];
      return previous && lacksSpace(previous, fragment)
        ? [{ text: ' ', marked: false }, fragment]
        : [fragment];
    }),
  );
}

/** Changes the lines of one reply in place. They are taken together, since only all of them show an endpoint's habit. */
export function tidyLines(lines: MarkedText[], remarks?: Set<Remark>): void {
  for (const line of lines) {
    if (!needsTidying(line)) continue;
    if (isEscapedTwice(line.text)) remarks?.add('escaped-twice');
    Object.assign(line, tidied(line));
  }
  const [stripped, spacesMarks] = [strippedIn(lines), lines.some(hasSpacedMarks)];
  for (const line of lines) {
    if (!stripped.before && !stripped.after && line.marks.length <= 1) continue;
    const spaced = withSpaces(line, stripped, spacesMarks);
    if (spaced.text !== line.text) remarks?.add('missing-spaces');
    Object.assign(line, spaced);
  }
}
