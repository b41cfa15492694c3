import type { FastifyRequest } from 'fastify';
import { HttpError } from '../../errors.js';
import type { App } from '../route.js';

/** More than there are resources to name. Parsing costs by the field far more than by the byte. */
const MAX_FIELDS = 100_000;

const [PLUS, PERCENT, SPACE] = [0x2b, 0x25, 0x20];
const HEX_DIGITS = Array.from({ length: 256 }, (_, byte) => Number.parseInt(String.fromCharCode(byte), 16));

/** As `URLSearchParams` does it, which takes ten times as long and so holds up others for a large form. */
function decode(text: string): string {
  if (!/[%+]/.test(text)) return text;
  const bytes = Buffer.from(text);
  let length = 0;
  for (let index = 0; index < bytes.length; index++) {
    const byte = bytes[index] ?? 0;
    const escaped =
      byte === PERCENT
        ? 16 * (HEX_DIGITS[bytes[index + 1] ?? 0] ?? NaN) + (HEX_DIGITS[bytes[index + 2] ?? 0] ?? NaN)
        : NaN;
    if (escaped >= 0) index += 2;
    bytes[length++] = escaped >= 0 ? escaped : byte === PLUS ? SPACE : byte;
  }
  return bytes.toString('utf8', 0, length);
}

/** A parameter without a value counts as left out, as in OAuth and as blank form fields need. */
export function parseParameters(text: string): Record<string, string | string[]> {
  const parameters = Object.create(null) as Record<string, string | string[]>;
  for (const field of text.split('&')) {
    const equals = field.indexOf('=');
    if (equals < 0 || equals === field.length - 1) continue;
    const name = decode(field.slice(0, equals));
    const value = decode(field.slice(equals + 1));
    const earlier = parameters[name];
    if (Array.isArray(earlier)) earlier.push(value);
    else parameters[name] = earlier === undefined ? value : [earlier, value];
  }
  return parameters;
}

/** Counts the marks that can begin a field, without parsing. Resolves when the body may be parsed. */
async function admit(request: FastifyRequest, body: string, marks: string[]): Promise<void> {
  await request.nextSlice();
  let fields = 0;
  for (const mark of marks) {
    for (let at = body.indexOf(mark); at >= 0; at = body.indexOf(mark, at + 1)) {
      if (++fields > MAX_FIELDS)
        throw new HttpError(413, 'too_large', `The request's body has more than ${MAX_FIELDS} fields.`);
    }
  }
}

/** Forms and JSON. A request without a body gets an empty object. */
export function parseBodies(app: App): void {
  const asString = { parseAs: 'string' } as const;
  app.addContentTypeParser(
    'application/x-www-form-urlencoded',
    asString,
    async (request: FastifyRequest, body: string) => {
      await admit(request, body, ['&']);
      return parseParameters(body);
    },
  );
  const parseJson = app.getDefaultJsonParser('error', 'error');
  app.addContentTypeParser('application/json', asString, (request, body: string, done) => {
    // Beacons and many clients name a type for a body that is empty.
    if (body === '') done(null, {});
    else admit(request, body, [',', '[', '{']).then(() => void parseJson(request, body, done), done);
  });
  app.addHook('preValidation', (request, _reply, done) => {
    request.body ||= {};
    done();
  });
}
