import { aggregate, entity } from '../test/support/metadata.js';
import { identityProvider, startService } from '../test/support/service.js';
import { row } from './stage.js';
import { median } from './workload.js';

const PROVIDERS = 5000;

/** The operator's pages, when every one of many providers has had logins in six hours of the last day. */
export async function admin() {
  const stops = [];
  const model = await identityProvider('b');
  const providers = Array.from({ length: PROVIDERS }, (_, index) => ({
    ...model,
    entityID: `urn:idp:${index}`,
    name: `Institute ${index}`,
    scope: `i${index}.example`,
  }));
  const service = await startService(
    { teardown: (stop) => stops.push(stop) },
    {
      administrators: ['owl@a.example'],
      files: { 'many.xml': aggregate(providers.map(entity)) },
      login: { saml: { metadata: [{ file: 'providers.xml' }, { file: 'many.xml' }] } },
    },
  );
  for (let hour = 0; hour < 6; hour++, service.advance(60))
    for (const { entityID } of providers) service.parts.logins.succeeded({ provider: entityID, dropped: [] });
  const owl = await service.loginAhead('owl');
  let slowest = 0;
  for (const path of [
    'admin',
    'admin?provider=institute+4999',
    'status',
    'login/choose?q=anna@mail.i4999.example',
  ]) {
    const times = [];
    for (let run = 0; run < 9; run++) {
      const began = performance.now();
      if ((await owl.get(path)).status !== 200)
        throw new Error(`${path} failed, so the figure means nothing`);
      times.push(performance.now() - began);
    }
    slowest = Math.max(slowest, median(times));
  }
  for (const stop of stops) await stop();
  return [
    row(
      'The slowest of /admin, /status and the chooser, with 5,000 providers',
      `${slowest.toFixed(0)} ms`,
      '200 ms',
      slowest <= 200,
    ),
  ];
}
