/** What can be wrong with a search reply that we still read, each in words for the endpoint's centre. */
export const REMARKS = {
  'not-well-formed':
    'The reply was not well-formed XML, and was repaired. Escape & and < in text, leave out control characters and HTML entities, and send nothing around the response.',
  'wrong-encoding':
    'The reply held bytes that do not fit its encoding, and they were replaced. Send UTF-8, and declare it.',
  'wrong-charset':
    'The Content-Type or the XML declaration named another charset than the reply had, and was passed over. Send UTF-8, with charset=UTF-8.',
  'escaped-twice':
    'The text of hits was escaped twice, as in &amp;amp;, and was unescaped once more. Escape it once.',
  'missing-spaces':
    'Hits had no space beside their marks, so spaces were added. Keep the white space before and after each Hit element.',
  'too-many-records':
    'The reply had more records than were asked for, and some were left out. Honour maximumRecords.',
  'unreadable-record':
    'A record was left out, because it held no readable FCS Resource with text. Send a Hits data view in every record.',
  'no-records':
    'The first page reported hits, but held no record and no diagnostic. Send the records, or say why not.',
  'undeclared-restriction':
    'A resource was refused with diagnostic 3 or 68, though it declares no restriction and so gets no token. Give it an AvailabilityRestriction.',
};

export type Remark = keyof typeof REMARKS;
