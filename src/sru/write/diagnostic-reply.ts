import type { LazyText } from '../../streaming/lazy-text.js';
import type { Diagnostic } from '../model.js';
import { writeDiagnostics, writeEnvelope } from './envelope.js';
import { writeExplainReply, type Explanation } from './explain.js';
import { requestedOperation, requestedVersion, type IncomingParameters } from './request.js';
import { writeSearchReply } from './search-reply.js';

/** A client parses the reply as that of the operation it asked for, so a refusal must have that root element. */
export function writeDiagnosticReply(
  parameters: IncomingParameters,
  diagnostic: Diagnostic,
  about: Explanation,
): LazyText {
  const version = requestedVersion(parameters);
  const diagnostics = [diagnostic];
  const operation = requestedOperation(parameters);
  if (operation === 'searchRetrieve') return writeSearchReply({ version }, { diagnostics });
  if (operation === 'scan')
    return writeEnvelope(version, 'scanResponse', writeDiagnostics(version, diagnostics));
  return writeExplainReply({ version }, { ...about, diagnostics });
}
