import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, keyPair, start, temporaryFolder, until } from '../../support/basics.js';

const ACCOUNTS = {
  'owl:secret': {
    eduPersonPrincipalName: ['owl@ssp.example'],
    uid: ['owl'],
    displayName: ['Démo; Owl'],
    mail: ['owl@mail.example'],
  },
  'hare:secret': { uid: ['hare'] },
};

/** Debian's SimpleSAMLphp as an identity provider on localhost, which to a browser is another site than 127.0.0.1. */
export async function startSimpleSamlPhp(t) {
  const folder = temporaryFolder();
  const port = await freePort();
  const base = `http://localhost:${port}/`;
  const entityID = `${base}idp`;
  const { key, cert } = await keyPair('simplesamlphp');
  mkdirSync(join(folder, 'metadata'));
  writeFileSync(join(folder, 'idp.pem'), key + cert);
  const writePhp = (file, variable, value) =>
    writeFileSync(
      join(folder, file),
      `<?php $${variable} = json_decode(base64_decode('${Buffer.from(JSON.stringify(value)).toString('base64')}'), true);`,
    );

  writePhp('config.php', 'config', {
    baseurlpath: base,
    secretsalt: 'a salt for the test',
    technicalcontact_email: 'help@ssp.example',
    ...Object.fromEntries(
      ['certdir', 'tempdir', 'loggingdir', 'session.phpsession.savepath'].map((name) => [name, `${folder}/`]),
    ),
    metadatadir: join(folder, 'metadata'),
    attributenamemapdir: '/etc/simplesamlphp/attributemap/',
    'logging.handler': 'file',
    'enable.saml20-idp': true,
    'module.enable': { exampleauth: true, core: true, saml: true },
    'session.cookie.secure': false,
    'admin.checkforupdates': false,
    'metadata.sources': [{ type: 'flatfile' }, { type: 'xml', file: join(folder, 'sp.xml') }],
  });
  writePhp('authsources.php', 'config', { accounts: { 0: 'exampleauth:UserPass', ...ACCOUNTS } });
  writePhp('metadata/saml20-idp-hosted.php', 'metadata', {
    [entityID]: {
      host: '__DEFAULT__',
      privatekey: 'idp.pem',
      certificate: 'idp.pem',
      auth: 'accounts',
      scope: ['ssp.example'],
      'assertion.encryption': true,
      attributeencodings: { 'urn:oid:1.3.6.1.4.1.5923.1.1.1.10': 'raw' },
      'attributes.NameFormat': 'urn:oasis:names:tc:SAML:2.0:attrname-format:uri',
      authproc: {
        10: { class: 'saml:PersistentNameID', attribute: 'uid' },
        20: { class: 'saml:PersistentNameID2TargetedID', attribute: 'eduPersonTargetedID', nameId: true },
        90: { class: 'core:AttributeMap', 0: 'name2oid' },
      },
    },
  });
  const trust = (metadata) => writeFileSync(join(folder, 'sp.xml'), metadata);
  trust('<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata"/>');

  const php = start(t, 'php', ['-S', `127.0.0.1:${port}`, '-t', '/usr/share/simplesamlphp/www'], {
    env: { SIMPLESAMLPHP_CONFIG_DIR: folder },
  });
  const metadata = await until(async () =>
    (await fetch(`http://127.0.0.1:${port}/saml2/idp/metadata.php`)).text(),
  );
  // Its error pages have status 200.
  if (!metadata.includes('IDPSSODescriptor'))
    throw new Error(`SimpleSAMLphp gave no metadata: ${metadata}\n${php.output}`);
  return { entityID, metadata, trust };
}

/** Fills in its login form, and gives the response that it then posts. */
export async function logInThere(page, name) {
  await page.locator('#username').fill(name);
  await page.locator('#password').fill('secret');
  const posted = page.waitForRequest((request) => request.postData()?.includes('SAMLResponse'));
  await page.locator('#password').press('Enter');
  return atob(new URLSearchParams((await posted).postData()).get('SAMLResponse'));
}
