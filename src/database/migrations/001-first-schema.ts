import { runStatements, type Migration } from './migration.js';

const STATEMENTS = `create table documents (name text primary key, value text not null, expires_at double precision not null);
   create index documents_expiry on documents (expires_at);
   create table leases (name text primary key, holder text not null, expires_at double precision not null);
   create table accounts (
     id text primary key, salt text, profile text not null, expires_at double precision not null);
   create table endpoints (url text primary key, scan text not null, attempted_at double precision not null);
   create table endpoint_keys (url text primary key, kid text not null);
   create table searches (
     id text primary key, request text not null, revision integer not null, stops integer not null,
     expires_at double precision not null);
   create table search_results (
     search_id text not null references searches on delete cascade, position integer not null,
     revision integer not null, node text, state text not null, hits text not null,
     primary key (search_id, position));
   create table grants (
     id text primary key, account text references accounts on delete cascade, user_id text, client text,
     name text not null, scopes text not null, issued_at double precision not null,
     expires_at double precision not null, used_at double precision);
   create index grants_account on grants (account);
   create table secrets (
     hash text primary key, grant_id text not null references grants on delete cascade, kind text not null,
     family text not null, scopes text not null, details text not null, spent integer not null,
     issued_at double precision not null, expires_at double precision not null);
   create index secrets_grant on secrets (grant_id);
   create index secrets_family on secrets (family);
   create table groups (
     id text primary key, name text not null, owner text not null, invitation text unique,
     invitation_expires_at double precision not null);
   create index groups_owner on groups (owner);
   create table members (
     group_id text not null references groups on delete cascade, member text not null, label text not null,
     primary key (group_id, member));
   create index members_member on members (member);
   create table objects (
     server text not null, id text not null, owner text not null, own_storage integer not null,
     public integer not null, primary key (server, id));
   create index objects_owner on objects (owner);
   create table shares (
     server text not null, object_id text not null,
     group_id text not null references groups on delete cascade, operations text not null,
     primary key (server, object_id, group_id),
     foreign key (server, object_id) references objects on delete cascade);
   create index shares_group on shares (group_id);
   create table saved (
     id text primary key, account text not null, name text not null, saved_at double precision not null,
     bytes integer not null, taken_down integer not null, search text not null, results text not null);
   create index saved_account on saved (account)`;

export const firstSchema: Migration = (database) => runStatements(database, STATEMENTS);
