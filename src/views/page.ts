import type { Config } from '../config/schema.js';
import type { Site } from '../config/site.js';
import type { Identity } from '../identity/identity.js';
import type { Uses } from '../licences/budgets.js';
import type { Content } from './html.js';

/** A form that was sent and refused. Its page is shown again, with what the user entered. */
export interface Refusal {
  /** The path that the form was sent to. */
  action: string;
  values: Record<string, unknown>;
  /** The fields at fault. A field without a message here words its own. */
  fields: Record<string, string | undefined>;
  /** The cause, if no field is at fault. */
  message?: string;
}

/** The context that every page is rendered with. */
export interface View {
  config: Config;
  site: Site;
  /** Undefined on routes that do not read credentials. */
  identity: Identity | undefined;
  /** The path to return to after a login that starts on this page. */
  here: string;
  /** Stands for the account that the page is shown to, in each of its forms. */
  shownTo: string | undefined;
  /** New for each page that is shown, so that a form which arrives twice can be recognised. */
  formId: string;
  /** What this user has had of each licence. It is read when a page first asks, and is missing if that fails. */
  licenceUses: () => Promise<Uses | undefined>;
  /** What the user's last action did. */
  done?: string;
  refusal?: Refusal;
}

export interface Page {
  title: string;
  body: Content;
  /** The script from `browser/` that the page loads. Every page also works without its script. */
  script?: 'search' | 'chooser' | 'submit';
  head?: Content;
  /** The page may appear between the two clicks of a double click, so it ignores the pointer for a moment. */
  followsClick?: boolean;
}
