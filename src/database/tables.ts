import type { Kysely } from 'kysely';

/** Times are milliseconds since 1970. Flags are 0 or 1, which both databases read alike. */
export interface Tables {
  migrations: { version: number };
  /** JSON values stored under a name, such as a login in progress. */
  documents: { name: string; value: string; expires_at: number; kind: string; caller: string; bytes: number };
  leases: { name: string; holder: string; expires_at: number };
  /** The slots that a node holds or waits for, as JSON by endpoint URL. */
  node_slots: { node: string; claims: string };
  /** How often a caller has done something in the minute that ends at `expires_at`. */
  rate_counts: { name: string; count: number; expires_at: number };
  /** One node's figures of one hour, as JSON. Under the empty `url` are its counts of searches. */
  statistics: {
    node: string;
    hour: number;
    url: string;
    figures: string;
    written_at: number;
    expires_at: number;
  };
  accounts: {
    id: string;
    salt: string | null;
    profile: string;
    expires_at: number;
    provider: string;
    identified: number;
    logged_in_at: number;
    /** The metadata source that listed the provider at the latest login. */
    listed_by: string | null;
    /**
     * The account that this row was merged into. The row remains only so that sessions from before the merge stay
     * valid.
     */
    merged_into: string | null;
    bytes: number;
  };
  /** The scopes that each provider was last seen with, as JSON. `id` is a hash of the entityID. */
  provider_scopes: { id: string; provider: string; scopes: string; expires_at: number };
  endpoints: { url: string; scan: string; attempted_at: number };
  endpoint_keys: { url: string; kid: string };
  searches: {
    id: string;
    request: string;
    revision: number;
    stops: number;
    owner: string | null;
    caller: string;
    bytes: number;
    expires_at: number;
  };
  search_results: {
    search_id: string;
    position: number;
    revision: number;
    /** The node that is fetching this result; null when none is. */
    node: string | null;
    state: string;
    hits: string;
  };
  grants: {
    id: string;
    account: string | null;
    user_id: string | null;
    client: string | null;
    name: string;
    scopes: string;
    issued_at: number;
    expires_at: number;
    used_at: number | null;
  };
  secrets: {
    hash: string;
    grant_id: string;
    kind: 'personal' | 'access' | 'refresh' | 'code';
    family: string;
    scopes: string;
    details: string;
    spent: number;
    issued_at: number;
    expires_at: number;
  };
  groups: {
    id: string;
    name: string;
    owner: string;
    invitation: string | null;
    invitation_expires_at: number;
  };
  members: { group_id: string; member: string; label: string };
  objects: { server: string; id: string; owner: string; own_storage: number; public: number };
  shares: { server: string; object_id: string; group_id: string; operations: string };
  saved: {
    id: string;
    account: string;
    name: string;
    saved_at: number;
    bytes: number;
    taken_down: number;
    search: string;
    result_count: number;
    /** What undoing its take-down makes of it. */
    taken_down_from: 'private' | 'public' | 'for-good';
  };
  /** One resource's result without its hits, as JSON. */
  saved_results: { saved_id: string; position: number; result: string; page_count: number };
  /** A result's hits, in JSON arrays of about 64 KB. */
  saved_hits: { saved_id: string; position: number; page: number; hits: string };
  /** `id` is a hash of the resource's id, `limits` is all its settings as JSON, and `revision` is random for each change. */
  licences: { id: string; resource: string; limits: string; revision: number };
  /** `person` is a keyed hash, and `day` counts from 1970. The row expires at the end of its year. */
  licence_use: {
    person: string;
    licence: string;
    day: number;
    day_hits: number;
    year_hits: number;
    expires_at: number;
  };
  /** Every text that a licence has had. Like the next tables, it outlives its licence. */
  licence_terms: { licence: string; version: number; terms: string };
  /** `code` is a hash. A link that was withdrawn is not open, and those who have joined stay. */
  licence_invitations: {
    id: string;
    licence: string;
    code: string;
    seats: number;
    ends_at: number;
    leader: string | null;
    is_open: number;
    expires_at: number;
  };
  /** One acceptance of a licence's terms, and the access that came of it. */
  licence_requests: {
    id: string;
    licence: string;
    resource: string;
    person: string;
    /** Who it is and what for, as JSON. Null if the owner may not learn that. */
    applicant: string | null;
    mail: string | null;
    terms_version: number;
    /** `lifted` is a revocation that the owner has undone. */
    state: 'pending' | 'approved' | 'rejected' | 'revoked' | 'lifted';
    invitation: string | null;
    requested_at: number;
    starts_at: number | null;
    ends_at: number | null;
    remind_at: number | null;
    expires_at: number;
  };
  licence_counts: { request: string; day: number; searches: number; hits: number };
  /** Where the owners and managers of licences get mail. */
  mail_addresses: { user_id: string; address: string };
  mails: {
    id: string;
    recipient: string;
    subject: string;
    body: string;
    attempts: number;
    due_at: number;
    expires_at: number;
  };
}

export type Database = Kysely<Tables>;

/** The `objects.server` of saved results. No configured resource server can have this id. */
export const SAVED_SERVER = '@saved';

/** Each comes after those that it refers to. */
const EVERY_TABLE: Record<keyof Tables, true> = {
  migrations: true,
  documents: true,
  leases: true,
  node_slots: true,
  rate_counts: true,
  statistics: true,
  accounts: true,
  provider_scopes: true,
  endpoints: true,
  endpoint_keys: true,
  searches: true,
  search_results: true,
  grants: true,
  secrets: true,
  groups: true,
  members: true,
  objects: true,
  shares: true,
  saved: true,
  saved_results: true,
  saved_hits: true,
  licences: true,
  licence_use: true,
  licence_terms: true,
  licence_invitations: true,
  licence_requests: true,
  licence_counts: true,
  mail_addresses: true,
  mails: true,
};

export const TABLE_NAMES = Object.keys(EVERY_TABLE);

/** Ends a write that may be applied late, or after it was given up. On PostgreSQL it then needs no transaction. */
export const HARMLESS_IF_LATE = '/* harmless if late */';
