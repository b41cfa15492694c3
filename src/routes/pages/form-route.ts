import type { FastifyReply, FastifyRequest } from 'fastify';
import Type, { type Static, type TObject } from 'typebox';
import type { DocumentStorage } from '../../database/documents.js';
import { codeOf, FieldError, HttpError } from '../../errors.js';
import type { Identity } from '../../identity/identity.js';
import type { Log } from '../../log/log.js';
import { questionPage, type Question } from '../../views/components/dangerous-action.js';
import { html } from '../../views/html.js';
import type { Page, Refusal, View } from '../../views/page.js';
import { Markup } from '../../xml/markup.js';
import { beginErrorReply, toHttpError } from '../plugins/error-replies.js';
import type { Access, App } from '../route.js';
import { SentForms, type SentForm } from './sent-forms.js';
import { sayOnNextPage, show, viewFor, type PageParts } from './show.js';

export interface Submission<Params extends TObject, Body extends TObject> {
  identity: Identity;
  params: Static<Params>;
  body: Static<Body>;
  log: Log;
}

export interface Outcome {
  /** The route that the browser goes to. */
  next: string;
  /** What that page says was done. */
  notice?: string;
  /** Shown in place of `next`, for a secret that no later page can show. It must be small. */
  page?: Page;
}

export interface FormRoute<Params extends TObject, Body extends TObject> {
  config: { access: Access };
  params?: Params;
  body?: Body;
  /** Shows the page that holds the form, so that a refusal can stand at its field. The body may be invalid. */
  showForm?: (submission: Submission<Params, Body>, reply: FastifyReply) => Promise<FastifyReply>;
  /** For what cannot be undone. A GET of the same route asks this first, and `dangerousAction` leads there. */
  question?: (submission: Submission<Params, Body>) => Question | Promise<Question>;
  act: (submission: Submission<Params, Body>, view: View) => Promise<Outcome>;
}

/** Registers the route of a form that changes something. */
export type AddFormRoute = <Params extends TObject, Body extends TObject>(
  url: string,
  route: FormRoute<Params, Body>,
) => void;

type StoredOutcome = Omit<Outcome, 'page'> & { page?: { title: string; body: string } };

/** For so long, a form that comes again gets its first answer: a double click, or the reload of a page with a secret. */
const SAME_ANSWER_MS = { notice: 10_000, page: 600_000 };
const SENT_BEFORE = 'That form was sent before, so nothing was done again.';

/** A form without an id comes from a script. It is carried out each time, and its errors have a page of their own. */
function sentForm({ url, body, identity, log }: FastifyRequest): SentForm | undefined {
  return (body as { formId?: unknown } | undefined)?.formId
    ? { content: [url, body], caller: identity.caller, log }
    : undefined;
}

/** A browser counts a line break as one character against a field's limit, and sends two. */
function joinLineEnds({ body }: FastifyRequest, _reply: FastifyReply, done: () => void): void {
  const values = (typeof body === 'object' ? (body ?? {}) : {}) as Record<string, unknown>;
  for (const [name, value] of Object.entries(values))
    if (typeof value === 'string') values[name] = value.replaceAll('\r\n', '\n');
  done();
}

/** The validation stops at its first fault, so each field is checked by itself. */
function invalidFields(request: FastifyRequest, singleFields: [string, TObject][]): Refusal['fields'] {
  const invalid = singleFields.filter(
    ([, schema]) => !request.validateInput({ ...(request.body as object) }, schema),
  );
  return Object.fromEntries(invalid.map(([name]) => [name, undefined]));
}

export function formRoutes(app: App, parts: PageParts & { storage: DocumentStorage }): AddFormRoute {
  const { site } = parts;
  const sentForms = new SentForms<StoredOutcome>(parts.storage);

  async function answer(
    reply: FastifyReply,
    { next, notice, page }: StoredOutcome,
    ageMs = 0,
  ): Promise<FastifyReply> {
    const isLate = ageMs > SAME_ANSWER_MS[page ? 'page' : 'notice'];
    if (page && !isLate)
      return show(parts, reply, () => ({
        title: page.title,
        body: new Markup(page.body),
        followsClick: true,
      }));
    const text = isLate ? SENT_BEFORE : notice;
    if (text) sayOnNextPage(parts, reply, text);
    return reply.redirect(site.path(next), 303);
  }

  return <Params extends TObject, Body extends TObject>(
    url: string,
    route: FormRoute<Params, Body>,
  ): void => {
    const { showForm, question } = route;
    const config = { ...route.config, page: true };
    const [params, body] = [route.params ?? Type.Object({}), route.body ?? Type.Object({})];
    const names = Object.keys(body.properties);
    const singleFields = names.map((name): [string, TObject] => [name, Type.Pick(body, [name])]);
    const submission = ({ identity, params, log }: FastifyRequest, body: unknown): Submission<Params, Body> =>
      ({ identity, params, body, log }) as Submission<Params, Body>;

    async function act(request: FastifyRequest, reply: FastifyReply): Promise<StoredOutcome> {
      const { page, ...outcome } = await route.act(submission(request, request.body), viewFor(parts, reply));
      return { ...outcome, page: page && { title: page.title, body: html`${page.body}`.source } };
    }

    async function refuse(
      error: unknown,
      request: FastifyRequest,
      reply: FastifyReply,
    ): Promise<FastifyReply> {
      const form = sentForm(request);
      // The first click of a double click may have ended the login.
      const earlier = form && codeOf(error) === 'login_required' && (await sentForms.earlier(form));
      if (earlier && !earlier.outcome.page) return answer(reply, earlier.outcome, earlier.ageMs);
      const refused: HttpError = toHttpError(error, request);
      if (!form || !showForm || !request.isAuthorised) throw refused;
      const fields =
        refused instanceof FieldError
          ? { [refused.field]: refused.message }
          : invalidFields(request, singleFields);
      const message = Object.keys(fields).length > 0 ? undefined : refused.message;
      request.refusal = { action: request.url, values: request.body as Refusal['values'], fields, message };
      beginErrorReply(refused, request, reply);
      return showForm(submission(request, request.body), reply);
    }

    app.post(
      url,
      // eslint-disable-next-line @typescript-eslint/no-misused-promises -- Fastify awaits an error handler.
      { config, schema: { params, body }, preValidation: joinLineEnds, errorHandler: refuse },
      async (request, reply) => {
        const form = sentForm(request);
        if (!form) return answer(reply, await act(request, reply));
        const { outcome, ageMs } = await sentForms.once(form, () => act(request, reply));
        return answer(reply, outcome, ageMs);
      },
    );

    if (!question) return;
    app.get(url, { config, schema: { params, querystring: body } }, async (request, reply) => {
      const values = request.query as Record<string, string | undefined>;
      const asked = await question(submission(request, values));
      const action = new URL(request.url, site.origin).pathname.slice(site.prefix.length);
      const hidden = Object.fromEntries(names.map((name) => [name, values[name]]));
      return show(parts, reply, (view) => questionPage(view, { action, hidden }, asked));
    });
  };
}
