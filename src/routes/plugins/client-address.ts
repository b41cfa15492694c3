import type { FastifyRequest } from 'fastify';
import { clientNetwork } from '../../fairness/client-network.js';

/**
 * Who a request is charged to: the account or OAuth client once the credential has been checked, and until then the
 * client's address.
 */
export const callerOf = (request: FastifyRequest): string =>
  request.identity?.caller ?? `address ${clientNetwork(request.ip)}`;
