import { readdirSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, must, start, temporaryFolder, until } from '../../support/basics.js';

const PYTHON = '/usr/bin/python3';
const READ = `import email.policy, json, sys
mails = [email.message_from_binary_file(open(name, 'rb'), policy=email.policy.default) for name in sys.argv[1:]]
print(json.dumps([{'headers': {k.lower(): str(v) for k, v in m.items()}, 'type': m.get_content_type(), 'text': m.get_content()} for m in mails]))`;

/** Debian's aiosmtpd, which is down until `start`. `mails` gives what it has received, as Python's parser reads it. */
export async function prepareSmtp(t) {
  const [port, folder] = [await freePort(), join(temporaryFolder(), 'mail')];
  const inbox = join(folder, 'new');
  return {
    url: `smtp://127.0.0.1:${port}`,
    async start() {
      start(t, PYTHON, [
        '-m',
        'aiosmtpd',
        '-n',
        '-l',
        `127.0.0.1:${port}`,
        '-c',
        'aiosmtpd.handlers.Mailbox',
        folder,
      ]);
      await until(() => existsSync(inbox));
    },
    async mails() {
      const files = readdirSync(inbox).map((name) => join(inbox, name));
      return JSON.parse(await must(PYTHON, ['-c', READ, ...files]));
    },
  };
}
