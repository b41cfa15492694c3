import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { envelope, startServer } from '../support/endpoint.js';
import { startGuard } from '../support/guard.js';
import { NEEDS_SAMPLES, sample, SAMPLES } from './peers/samples.js';
import { schemaErrors } from './peers/xmllint.js';

const DESCRIPTION = /<([\w-]+:)?EndpointDescription[^]*EndpointDescription>/;
const count = (text, pattern) => text.match(pattern)?.length ?? 0;

t.test(
  'the guard restricts every resource of real descriptions, and adds no schema error',
  NEEDS_SAMPLES,
  async (t) => {
    const schemas = {
      'http://clarin.eu/fcs/endpoint-description': join(SAMPLES, 'schemas/Endpoint-Description-AAI.xsd'),
    };
    const errorsIn = async (xml) => count(await schemaErrors(xml, schemas), /error/g);
    let valid = 0;
    for (const name of readdirSync(join(SAMPLES, 'endpoint-description'))) {
      const [original] = DESCRIPTION.exec(
        sample(`endpoint-description/${name}`)
          .toString()
          .replace(/<!--[^]*?-->/g, ''),
      );
      const reply = envelope(
        'explainResponse',
        `<s:record/><s:extraResponseData>${original}</s:extraResponseData>`,
        '2.0',
      );
      const { origin } = await startServer(t, () => reply, { tls: false });
      const guard = await startGuard(t, { url: origin }, { resources: [], default: 'personalIdentifier' });
      const [guarded] = DESCRIPTION.exec(await (await guard.send('x-fcs-endpoint-description=true')).text());
      t.equal(
        count(guarded, /AvailabilityRestriction>personalIdentifier</g),
        count(original, /<([\w-]+:)?Resource\s/g),
        name,
      );
      t.equal(count(guarded, /capability\/authenticated-search/g), 1);
      const errors = await errorsIn(guarded);
      t.ok(errors <= (await errorsIn(original)), await schemaErrors(guarded, schemas));
      if (errors === 0) valid++;
    }
    t.ok(valid >= 4, `${valid} are valid`);
  },
);
