import type { IncomingMessage } from 'node:http';
import { CHECK_NOTE } from '../config/version.js';
import type { Log } from '../log/log.js';
import type { Visitor } from './admission.js';
import type { Decision } from './context.js';

const MAX_AUDITED_PIDS = 100;

/** Writes the line for a search that reaches a restricted resource. */
export function audit(
  log: Log,
  request: IncomingMessage,
  visitor: Visitor,
  { chosen, diagnostics, restricted }: Decision,
): void {
  if (!restricted) return;
  const { granted, denied, denial } = restricted;
  const line = {
    audit: true,
    outcome: chosen.length === 0 ? 'refused' : denial ? 'partial' : 'allowed',
    // Anybody can send the header, so it counts only for a caller without a valid token, who gets no restricted text.
    check: (visitor.isCheck ?? request.headers['user-agent']?.endsWith(CHECK_NOTE)) || undefined,
    issuer: visitor.issuer,
    userID: visitor.userID,
    granted: granted.slice(0, MAX_AUDITED_PIDS),
    denied: denied.slice(0, MAX_AUDITED_PIDS),
    unlisted:
      [granted, denied].reduce((sum, { length }) => sum + Math.max(0, length - MAX_AUDITED_PIDS), 0) ||
      undefined,
    diagnostic: diagnostics[0]?.uri,
    reason: denial?.reason,
    cause: denial?.cause,
  };
  log.info(line, 'restricted request');
}
