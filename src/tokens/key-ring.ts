import { readOrCreate, readText } from '../config/files.js';
import { generateRsaKey } from '../crypto/rsa.js';
import {
  deleteLeftovers,
  formatKeys,
  keyFileIn,
  parseKeys,
  toSigningKey,
  type SigningKey,
  type SigningKeys,
} from './key-file.js';

/** The signing keys of a running node. */
export class KeyRing {
  private constructor(
    private readonly file: string,
    private text: string,
    public all: SigningKeys,
  ) {}

  /** Loads the keys. It generates one only when there is no key file. */
  static async open(keysDirectory: string): Promise<KeyRing> {
    const file = keyFileIn(keysDirectory);
    const text = await readOrCreate(file, async () =>
      formatKeys([await toSigningKey(await generateRsaKey())]),
    );
    await deleteLeftovers(keysDirectory);
    return new KeyRing(file, text, await parseKeys(text, file));
  }

  get active(): SigningKey {
    return this.all[0];
  }

  find(kid: string | undefined): SigningKey | undefined {
    return this.all.find((key) => key.kid === kid);
  }

  /** Reloads the file if it has changed. If it is damaged or missing, this throws and the keys stay as they are. */
  async reload(): Promise<void> {
    const text = await readText(this.file);
    if (text === this.text) return;
    this.all = await parseKeys(text, this.file);
    this.text = text;
  }
}
