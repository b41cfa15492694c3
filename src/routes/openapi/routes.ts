import { apiPage, type OpenApiDocument } from '../../views/api.js';
import { show, type PageParts } from '../pages/show.js';
import { streamed } from '../replies.js';
import { OPEN_PAGE, PUBLIC, type App } from '../route.js';
import { completeDocument } from './document.js';

export function openApiRoutes(app: App, parts: PageParts): void {
  let completed: OpenApiDocument | undefined;
  const document = (): OpenApiDocument => (completed ??= completeDocument(app.swagger()));
  app.get(
    '/openapi.json',
    {
      config: PUBLIC,
      schema: {
        summary: 'This description',
        tags: ['service'],
        response: { 200: streamed({ type: 'object' }) },
      },
    },
    document,
  );
  app.get('/openapi', { config: OPEN_PAGE }, (_request, reply) =>
    show(parts, reply, (view) => apiPage(view, document())),
  );
}
