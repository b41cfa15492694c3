import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { must, run, temporaryFolder } from '../../support/basics.js';

// Signs and encrypts SAML with xmlsec1 and openssl, which share no code of ours.

export const DSIG = 'http://www.w3.org/2000/09/xmldsig#';
export const MORE = 'http://www.w3.org/2001/04/xmldsig-more#';
export const ENC = 'http://www.w3.org/2001/04/xmlenc#';
export const ENC_11 = 'http://www.w3.org/2009/xmlenc11#';
export const EXCLUSIVE = 'http://www.w3.org/2001/10/xml-exc-c14n#';
export const INCLUSIVE = 'http://www.w3.org/TR/2001/REC-xml-c14n-20010315';

const DIGESTS = { sha1: DSIG, sha224: MORE, sha256: ENC, sha384: MORE, sha512: ENC, md5: MORE };
const folder = temporaryFolder();
const write = (name, content) => (writeFileSync(join(folder, name), content), join(folder, name));
const bare = (xml) => xml.replace(/^<\?xml[^>]*>\s*/, '').trim();

export async function ellipticKeyPair(curve) {
  const [key, cert] = ['ec.key', 'ec.pem'].map((name) => join(folder, name));
  const newKey = ['-newkey', 'ec', '-pkeyopt', `ec_paramgen_curve:${curve}`, '-nodes', '-keyout', key];
  await must('openssl', ['req', '-x509', ...newKey, '-subj', '/CN=idp', '-out', cert]);
  return { key: readFileSync(key, 'utf8'), cert: readFileSync(cert, 'utf8') };
}

/** Signs the first element of that name. `options.method` is a fragment such as `rsa-sha256`. */
export async function sign(xml, name, key, options = {}) {
  const { method = 'rsa-sha256', digest = 'sha256', c14n = EXCLUSIVE, prefixes, uri } = options;
  const element = new RegExp(`<(?:\\w+:)?${name} [^>]*?\\bID="([^"]*)"[^]*?</(?:\\w+:)?Issuer>`);
  const list = prefixes ? `<InclusiveNamespaces xmlns="${EXCLUSIVE}" PrefixList="${prefixes}"/>` : '';
  const id = `s${randomBytes(8).toString('hex')}`;
  const template = xml.replace(
    element,
    (start, signed) => `${start}<ds:Signature xmlns:ds="${DSIG}" Id="${id}"><ds:SignedInfo>
<ds:CanonicalizationMethod Algorithm="${c14n}"/><ds:SignatureMethod Algorithm="${method === 'rsa-sha1' ? DSIG : MORE}${method}"/>
<ds:Reference URI="${uri ?? `#${signed}`}"><ds:Transforms><ds:Transform Algorithm="${DSIG}enveloped-signature"/><ds:Transform Algorithm="${c14n}">${list}</ds:Transform></ds:Transforms>
<ds:DigestMethod Algorithm="${DIGESTS[digest]}${digest}"/><ds:DigestValue/></ds:Reference></ds:SignedInfo><ds:SignatureValue/></ds:Signature>`,
  );
  return bare(
    await must('xmlsec1', [
      ...['--sign', '--privkey-pem', write('signer.pem', key), '--node-xpath', `//*[@Id="${id}"]`],
      ...['--id-attr:ID', 'Response', '--id-attr:ID', 'Assertion'],
      write('template.xml', `<?xml version="1.0" encoding="UTF-8"?>${template}`),
    ]),
  );
}

/** Why xmlsec1 refuses a response, if it does: the signatures of it and of its assertions must be good, and one must be there. */
export async function objectionTo(xml, cert) {
  const signatures = `(/* | /*/*[local-name()="Assertion"])/*[local-name()="Signature" and namespace-uri()="${DSIG}"]`;
  const file = write('response.xml', xml);
  const count = Number((await run('xmllint', ['--xpath', `count(${signatures})`, file])).stdout);
  for (let index = 1; index <= count; index++) {
    const { code, stderr } = await run('xmlsec1', [
      ...['--verify', '--pubkey-cert-pem', write('signer.crt', cert), '--enabled-key-data', 'key-name'],
      ...[
        '--id-attr:ID',
        'Response',
        '--id-attr:ID',
        'Assertion',
        '--node-xpath',
        `(${signatures})[${index}]`,
        file,
      ],
    ]);
    if (code !== 0) return stderr;
  }
  return count > 0 ? undefined : 'it has no signature';
}

async function encryptedKey(key, cert, { transport = `${ENC}rsa-oaep-mgf1p`, digest, mask, label }) {
  const settings = transport.endsWith('rsa-1_5')
    ? ['rsa_padding_mode:pkcs1']
    : ['rsa_padding_mode:oaep', `rsa_oaep_md:${digest ?? 'sha1'}`, `rsa_mgf1_md:${mask ?? 'sha1'}`];
  if (label) settings.push(`rsa_oaep_label:${Buffer.from(label).toString('hex')}`);
  const wrapped = join(folder, 'wrapped');
  await must('openssl', [
    ...[
      'pkeyutl',
      '-encrypt',
      '-certin',
      '-inkey',
      write('recipient.pem', cert),
      '-in',
      key,
      '-out',
      wrapped,
    ],
    ...settings.flatMap((setting) => ['-pkeyopt', setting]),
  ]);
  const parameters = [
    label && `<xenc:OAEPparams>${btoa(label)}</xenc:OAEPparams>`,
    digest && `<DigestMethod xmlns="${DSIG}" Algorithm="${DIGESTS[digest]}${digest}"/>`,
    mask && `<MGF xmlns="${ENC_11}" Algorithm="${ENC_11}mgf1${mask}"/>`,
  ];
  return `<xenc:EncryptedKey xmlns:xenc="${ENC}" Id="k${randomBytes(8).toString('hex')}"><xenc:EncryptionMethod Algorithm="${transport}">${parameters.filter(Boolean).join('')}</xenc:EncryptionMethod><xenc:CipherData><xenc:CipherValue>${readFileSync(wrapped, 'base64')}</xenc:CipherValue></xenc:CipherData></xenc:EncryptedKey>`;
}

/** Gives the content of an `EncryptedAssertion` or the like, for the holders of `certs`. */
export async function encrypt(plain, certs, { cipher = 'aes128-gcm', keyBeside, ...wrapping } = {}) {
  const isDes = cipher === 'tripledes-cbc';
  const key = write('content.key', randomBytes(isDes ? 24 : cipher.slice(3, 6) / 8));
  const template = `<xenc:EncryptedData xmlns:xenc="${ENC}" Type="${ENC}Element"><xenc:EncryptionMethod Algorithm="${cipher.endsWith('gcm') ? ENC_11 : ENC}${cipher}"/><xenc:CipherData><xenc:CipherValue/></xenc:CipherData></xenc:EncryptedData>`;
  const data = await must('xmlsec1', [
    ...['--encrypt', isDes ? '--deskey' : '--aeskey', key],
    ...['--binary-data', write('plain.xml', plain), write('template.xml', template)],
  ]);
  let keys = '';
  for (const cert of certs) keys += await encryptedKey(key, cert, wrapping);
  const pointer = `<ds:RetrievalMethod Type="${ENC}EncryptedKey" URI="#${/Id="(\w+)"/.exec(keys)[1]}"/>`;
  const keyInfo = `<ds:KeyInfo xmlns:ds="${DSIG}">${keyBeside ? pointer : keys}</ds:KeyInfo>`;
  return bare(data).replace('<xenc:CipherData>', `${keyInfo}$&`) + (keyBeside ? keys : '');
}
