import { runStatements, type Migration } from './migration.js';

const STATEMENTS = `create table licence_terms (
    licence text not null, version integer not null, terms text not null, primary key (licence, version));
  create table licence_invitations (
    id text primary key, licence text not null, code text not null unique, seats integer not null,
    ends_at double precision not null, leader text, is_open integer not null, expires_at double precision not null);
  create index licence_invitations_by_licence on licence_invitations (licence);
  create index licence_invitations_by_leader on licence_invitations (leader);
  create table licence_requests (
    id text primary key, licence text not null, resource text not null, person text not null, applicant text,
    mail text, terms_version integer not null, state text not null, invitation text,
    requested_at double precision not null, starts_at double precision, ends_at double precision,
    remind_at double precision, expires_at double precision not null);
  create index licence_requests_by_person on licence_requests (person, licence);
  create index licence_requests_by_licence on licence_requests (licence, requested_at);
  create index licence_requests_by_invitation on licence_requests (invitation);
  create index licence_requests_by_reminder on licence_requests (remind_at);
  create table licence_counts (
    request text not null references licence_requests (id) on delete cascade, day integer not null,
    searches integer not null, hits double precision not null, primary key (request, day));
  create table mail_addresses (user_id text primary key, address text not null);
  create table mails (
    id text primary key, recipient text not null, subject text not null, body text not null,
    attempts integer not null, due_at double precision not null, expires_at double precision not null)`;

/** Adds who holds access under which terms, what they have used, and the mail that waits to be sent. */
export const admission: Migration = (database) => runStatements(database, STATEMENTS);
