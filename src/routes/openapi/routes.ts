import { show, type PageParts } from '../pages/show.js';
import { OPEN_PAGE, PUBLIC, type App } from '../route.js';
import { completeDocument, type OpenApiDocument } from './document.js';
import { apiPage } from './page.js';

export function openApiRoutes(app: App, parts: PageParts): void {
  let completed: OpenApiDocument | undefined;
  const document = (): OpenApiDocument => (completed ??= completeDocument(app.swagger()));
  app.get(
    '/openapi.json',
    { config: PUBLIC, schema: { summary: 'This description', tags: ['service'] } },
    document,
  );
  app.get('/openapi', { config: OPEN_PAGE }, (_request, reply) =>
    show(parts, reply, (view) => apiPage(view, document())),
  );
}
