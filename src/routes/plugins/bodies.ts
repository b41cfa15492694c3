import type { FastifyRequest } from 'fastify';
import { HttpError } from '../../errors.js';
import type { App } from '../route.js';

/**
 * The most fields that a body may have, which is enough to name every resource. Fields are limited because the cost
 * of parsing depends far more on their number than on the body's size.
 */
const MAX_FIELDS = 100_000;

const [PLUS, PERCENT, SPACE] = [0x2b, 0x25, 0x20];
const HEX_DIGITS = Array.from({ length: 256 }, (_, byte) => Number.parseInt(String.fromCharCode(byte), 16));

/**
 * Decodes a form-encoded name or value as `URLSearchParams` does. That class takes ten times as long, so with it a
 * large form would delay other requests.
 */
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

/**
 * Parses a query string or form. A parameter without a value counts as missing, which OAuth requires and which
 * suits blank form fields.
 */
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

/**
 * Waits for the caller's next time slice, and rejects a body with too many fields. It estimates their number
 * without parsing, by counting the characters that can begin a field.
 */
async function checkFieldCount(request: FastifyRequest, body: string, delimiters: string[]): Promise<void> {
  await request.nextSlice();
  let fields = 0;
  for (const delimiter of delimiters) {
    for (let at = body.indexOf(delimiter); at >= 0; at = body.indexOf(delimiter, at + 1)) {
      if (++fields > MAX_FIELDS)
        throw new HttpError(413, 'too_large', `The request's body has more than ${MAX_FIELDS} fields.`);
    }
  }
}

/** Registers the parsers for form and JSON bodies. A request without a body gets an empty object. */
export function parseBodies(app: App): void {
  const asString = { parseAs: 'string' } as const;
  app.addContentTypeParser(
    'application/x-www-form-urlencoded',
    asString,
    async (request: FastifyRequest, body: string) => {
      await checkFieldCount(request, body, ['&']);
      return parseParameters(body);
    },
  );
  const parseJson = app.getDefaultJsonParser('error', 'error');
  app.addContentTypeParser('application/json', asString, (request, body: string, done) => {
    // Beacons and many clients send a Content-Type with an empty body.
    if (body === '') done(null, {});
    else
      checkFieldCount(request, body, [',', '[', '{']).then(() => void parseJson(request, body, done), done);
  });
  app.addHook('preValidation', (request, _reply, done) => {
    request.body ||= {};
    done();
  });
}
