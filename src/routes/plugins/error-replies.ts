import type { FastifyError, FastifyReply, FastifyRequest, FastifySchemaValidationError } from 'fastify';
import Type from 'typebox';
import {
  DatabaseUnavailableError,
  isIndexOverflow,
  isMissingParent,
  UnstorableTextError,
} from '../../database/errors.js';
import { badRequest, HttpError, retryAfter } from '../../errors.js';
import { QueueFullError } from '../../fairness/fair-queue.js';
import { OptionalText, Text } from '../../views/json.js';
import { LINE_PATTERN, LINES_PATTERN } from '../route.js';

/** Turns a schema validation error into a 400 error that names the parameter and says what is wrong with it. */
export function explainInvalid([error]: FastifySchemaValidationError[], part: string): HttpError {
  const name = error?.instancePath.split('/')[1];
  const { missingProperty, allowedValues, pattern } = error?.params ?? {};
  if (typeof missingProperty === 'string') return badRequest(`The parameter ${missingProperty} is missing.`);
  if (!name) return badRequest(`The request's ${part} must be a form or a JSON object.`);
  let rule = error?.message;
  if (Array.isArray(allowedValues)) rule = `must be one of ${allowedValues.join(', ')}`;
  if (pattern === LINE_PATTERN) rule = 'must be one line of text, and not blank';
  if (pattern === LINES_PATTERN) rule = 'must hold no control characters';
  if (rule === 'must be string') rule = 'must be given once, as text';
  return badRequest(`The parameter ${name} ${rule}.`);
}

export function toHttpError(error: unknown, request: FastifyRequest): HttpError {
  if (error instanceof HttpError) return error;
  if (error instanceof QueueFullError)
    return new HttpError(429, 'too_many_requests', `${error.message} Try again shortly.`, retryAfter(5));
  if (error instanceof UnstorableTextError) return badRequest(error.message);
  if (isIndexOverflow(error)) return badRequest('A name or id in the request is too long to be stored.');
  if (isMissingParent(error))
    return new HttpError(404, 'not_found', 'What this belongs to was deleted a moment ago.');
  // The client has gone, which is no fault of ours.
  if ((error as Error).name === 'AbortError') return badRequest('The request was abandoned.');
  const { statusCode = 500, message } = error as FastifyError;
  if (statusCode === 413) {
    return new HttpError(
      413,
      'too_large',
      `The request's body is too large: the limit is ${request.routeOptions.bodyLimit} bytes.`,
    );
  }
  if (statusCode < 500) return new HttpError(statusCode, 'invalid_request', message);
  request.log.error({ err: error }, 'request failed');
  return error instanceof DatabaseUnavailableError
    ? new HttpError(
        503,
        'temporarily_unavailable',
        'The database cannot be reached or written. Try again shortly.',
        retryAfter(5),
      )
    : new HttpError(
        500,
        'server_error',
        `Something failed here. The operator finds it in the log under ${request.id}.`,
      );
}

declare module 'fastify' {
  interface FastifyRequest {
    /** The entityID of the provider whose login this request ends. */
    loginProvider?: string;
  }
}

/** Logs any error and sets the reply's status and headers for it. The caller sends the body in its own shape. */
export function beginErrorReply(error: unknown, request: FastifyRequest, reply: FastifyReply): HttpError {
  const httpError = toHttpError(error, request);
  if (httpError.code.startsWith('login_') && httpError.status !== 401) {
    request.log.warn(
      {
        code: httpError.code,
        provider: request.loginProvider,
        reason: httpError.message,
        cause: httpError.cause,
      },
      'login refused',
    );
  }
  reply.removeHeader('etag').removeHeader('content-disposition').removeHeader('content-type');
  reply.code(httpError.status).headers({ 'cache-control': 'no-store', ...httpError.headers });
  return httpError;
}

/** The error body of OAuth 2, which the policy decision point shares. */
export const OAuthError = Type.Object(
  { error: Text, error_description: OptionalText },
  { title: 'OAuthError' },
);

export function oauthErrors(error: unknown, request: FastifyRequest, reply: FastifyReply): FastifyReply {
  const { code, message } = beginErrorReply(error, request, reply);
  return reply.send({ error: code, error_description: message });
}
