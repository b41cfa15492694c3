import type { Kysely } from 'kysely';

/** Times are milliseconds since 1970. Flags are 0 or 1, which both databases read alike. */
export interface Tables {
  migrations: { version: number };
  /** JSON values under a name, such as a login under way. */
  documents: { name: string; value: string; expires_at: number };
  leases: { name: string; holder: string; expires_at: number };
  accounts: { id: string; salt: string | null; profile: string; expires_at: number };
  endpoints: { url: string; scan: string; attempted_at: number };
  endpoint_keys: { url: string; kid: string };
  searches: {
    id: string;
    request: string;
    revision: number;
    stops: number;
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
    results: string;
  };
}

export type Database = Kysely<Tables>;
export type Clock = () => number;
