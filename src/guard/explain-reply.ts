import { randomUUID } from 'node:crypto';
import { writeElement } from '../xml/edit.js';
import { xmlDocument } from '../xml/markup.js';
import { child, children, descendants, type XmlElement } from '../xml/read.js';

/** Turns the explain record into escaped text, as a client may ask. */
function escapeRecord(root: XmlElement): void {
  const record = child(root, 'record');
  for (const element of children(record)) {
    if (
      element.name === 'recordXMLEscaping' ||
      (element.name === 'recordPacking' && !child(record, 'recordXMLEscaping'))
    )
      element.children = ['string'];
    if (element.name === 'recordData' && children(element).length > 0)
      element.children = children(element).map((data) => writeElement(data).source);
  }
}

/** An explain reply in all its spellings. They share their bytes, so a client that does not read them holds none. */
export class ExplainReply {
  private readonly description: Buffer;
  /** What stands before and after the description. */
  private readonly plain: Buffer[];
  private readonly escaped: Buffer[];

  /** It takes the tree apart. */
  constructor(root: XmlElement) {
    const extra = children(root, 'extraResponseData').find(
      (element) => descendants(element, 'EndpointDescription').length > 0,
    );
    this.description = Buffer.from(extra ? writeElement(extra).source : '');
    const gap = randomUUID();
    root.children = root.children.map((node) => (node === extra ? gap : node));
    const around = (): Buffer[] =>
      xmlDocument(writeElement(root))
        .split(gap)
        .map((text) => Buffer.from(text));
    this.plain = around();
    escapeRecord(root);
    this.escaped = around();
  }

  pieces(isEscaped: boolean, withDescription: boolean): Buffer[] {
    const around = isEscaped ? this.escaped : this.plain;
    return withDescription ? around.toSpliced(1, 0, this.description) : around;
  }
}
