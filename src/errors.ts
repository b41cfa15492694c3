/** A request that we turn down. `code` is stable, and the message tells the caller what to do. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
    readonly headers: Record<string, string> = {},
  ) {
    super(message);
  }
}

export function retryAfter(seconds: number): Record<string, string> {
  return { 'retry-after': String(Math.max(1, Math.ceil(seconds))) };
}

export function notFound(what: string): Refusal {
  return new Refusal(404, 'not_found', `There is no such ${what}, or it is not yours to see.`);
}

export function badRequest(message: string): Refusal {
  return new Refusal(400, 'invalid_request', message);
}
