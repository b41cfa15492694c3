import fc from 'fast-check';
import t from 'tap';
import { decodeText } from '#src/xml/decode.js';
import { withoutForbiddenCharacters, xml } from '#src/xml/markup.js';
import { child, namespaceOf, parseXml, textOf, XmlError } from '#src/xml/read.js';
import { must, ROOT, SEEDED } from '../support/basics.js';

t.test('any text that is written is read back as the same text', async (t) => {
  fc.assert(
    fc.property(fc.string({ unit: 'binary' }), (text) => {
      const root = parseXml(xml`<a b="${text}">${text}</a>`.source);
      return (
        root.children.every((node) => typeof node === 'string') &&
        textOf(root) === withoutForbiddenCharacters(text)
      );
    }),
    SEEDED,
  );
  t.equal(xml`<a>${['<', xml`<b/>`, false, undefined, 0]}</a>`.source, '<a>&lt;<b/>0</a>');
});

t.test('a damaged document gives a tree or an XmlError, and nothing else', async (t) => {
  const pieces = fc.constantFrom(
    '<a>',
    '</a>',
    '<b x="1"/>',
    '<',
    '>',
    '&',
    '&amp;',
    '<![CDATA[',
    ']]>',
    '<!--',
    '-->',
    '<?x',
    '\0',
    'é',
    '<p:q>',
  );
  const outcomes = new Set();
  fc.assert(
    fc.property(fc.array(pieces, { maxLength: 4 }), (parts) => {
      try {
        outcomes.add(parseXml(`<r>${parts.join('')}</r>`).name);
      } catch (error) {
        outcomes.add(error instanceof XmlError ? XmlError : error);
      }
    }),
    SEEDED,
  );
  t.strictSame(outcomes, new Set(['r', XmlError]));
});

t.test('DTDs, unknown entities and huge trees are refused by name', async (t) => {
  t.throws(() => parseXml('<!DOCTYPE a [<!ENTITY e SYSTEM "file:///etc/hostname">]><a>&e;</a>'), /has a DTD/);
  t.throws(() => parseXml('<a>&nbsp;</a>'), /undefined entity/);
  t.throws(() => parseXml('<a>'.repeat(101)), /nested more than 100 levels/);
  t.throws(() => parseXml(`<a>${'<b/>'.repeat(400_000)}</a>`), /more than 400000 elements/);
  t.throws(() => parseXml('<a><b>text'), /cut short inside <b>/);
});

t.test('a text may be long, but not broken into too many pieces', async (t) => {
  const long = 'Wort für 😀 &amp; Wort.\r\n'.repeat(50_001);
  t.ok(textOf(parseXml(`<a>${long}</a>`)) === 'Wort für 😀 & Wort.\n'.repeat(50_001));
  const places = {
    '\r': '_',
    '&lt;': '_',
    '\t': '<b c="_"/>',
    ']': '<![CDATA[_]]>',
    '-': '<!--_-->',
    '?': '<?b _?>',
  };
  for (const [piece, place] of Object.entries(places)) {
    const document = `<a>${place.replace('_', `${piece}x`.repeat(500_000))}</a>`;
    t.throws(() => parseXml(document), /more than 250000 line ends/, place);
  }
});

t.test('many texts and values of many pieces take no more memory than plain ones', async (t) => {
  const script = `
    const { parseXml } = await import('#src/xml/read.js');
    const pieces = 'x\\r'.repeat(5000);
    console.log(parseXml('<a>' + \`<b c="\${pieces}">\${pieces}</b>\`.repeat(500) + '</a>').children.length);`;
  const flags = ['--max-old-space-size=50', '--input-type=module', '-e', script];
  t.equal(await must(process.execPath, flags, { cwd: ROOT }), '500\n');
});

t.test('namespaces are looked up through the ancestors', async (t) => {
  const root = parseXml(
    '\n<?xml version="1.0"?><a xmlns="urn:a" xmlns:p="urn:p"><p:b/><c xmlns=""/><q:d/></a>',
  );
  t.same([root, ...['b', 'c', 'd'].map((name) => child(root, name))].map(namespaceOf), [
    'urn:a',
    'urn:p',
    undefined,
    undefined,
  ]);
});

t.test('bytes are decoded by their mark, the charset or the declaration', async (t) => {
  const text = '<a>Grüße</a>';
  const declared = (name) => `<?xml version="1.0" encoding="${name}"?>${text}`;
  const cases = {
    'UTF-8 with a mark, against the charset': [Buffer.from(`\ufeff${text}`), 'iso-8859-1'],
    'UTF-16 LE': [Buffer.from(`\ufeff${text}`, 'utf16le')],
    'UTF-16 BE without a mark': [Buffer.from(text, 'utf16le').swap16()],
    'Latin-1 by charset': [Buffer.from(text, 'latin1'), 'ISO-8859-1'],
    'Latin-1 by declaration, under a wrong charset': [Buffer.from(declared('ISO-8859-1'), 'latin1'), 'utf-8'],
    'UTF-8 that says UTF-16': [Buffer.from(declared('utf-16'))],
    'an unknown charset': [Buffer.from(text), 'none'],
  };
  for (const [name, [bytes, charset]] of Object.entries(cases)) {
    t.equal(textOf(parseXml(decodeText(bytes, charset).text)), 'Grüße', name);
  }
  t.equal(decodeText(Buffer.from([0x80, 0x93]), 'windows-1252').text, '€“');
  t.same(decodeText(Buffer.from('aü', 'latin1')), { text: 'a\ufffd', lossy: true });
});
