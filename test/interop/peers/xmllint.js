import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run, temporaryFolder } from '../../support/basics.js';

/** What xmllint finds wrong with a document under these schemas, by namespace. It fetches nothing. */
export async function schemaErrors(xml, schemas) {
  const all = { 'http://www.w3.org/XML/1998/namespace': '/usr/share/xml/xmltooling/xml.xsd', ...schemas };
  const imports = Object.entries(all).map(
    ([namespace, file]) => `<import namespace="${namespace}" schemaLocation="${file}"/>`,
  );
  const file = join(temporaryFolder(), 'all.xsd');
  writeFileSync(file, `<schema xmlns="http://www.w3.org/2001/XMLSchema">${imports.join('')}</schema>`);
  const { code, stderr } = await run('xmllint', ['--nonet', '--noout', '--schema', file, '-'], {
    input: xml,
  });
  return code === 0 ? '' : stderr.replace(/.*Skipping import.*\n/g, '');
}
