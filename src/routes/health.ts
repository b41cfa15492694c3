import Type from 'typebox';
import type { Catalogue } from '../catalogue/catalogue.js';
import type { DatabaseHealth } from '../database/health.js';
import type { Federation } from '../identity/federation/federation.js';
import type { LogOutput } from '../log/output.js';
import type { Engine } from '../search/engine.js';
import { Flag, Texts } from '../views/json.js';
import { PUBLIC, type App } from './route.js';

export interface HealthParts {
  databaseHealth: DatabaseHealth;
  logOutput: LogOutput | undefined;
  federation: Federation;
  catalogue: Catalogue;
  engine: Engine;
}

const Readiness = Type.Object(
  { ready: Flag, waitingFor: Texts, warnings: Type.Optional(Texts) },
  { title: 'Readiness' },
);

export function healthRoutes(
  app: App,
  { databaseHealth, logOutput, federation, catalogue, engine }: HealthParts,
): void {
  const tags = ['service'];
  app.get(
    '/healthz',
    {
      config: PUBLIC,
      schema: {
        summary: 'Whether the process is alive',
        tags,
        response: { 200: Type.Object({ alive: Flag }) },
      },
    },
    () => ({
      alive: true,
    }),
  );
  app.get(
    '/readyz',
    {
      config: PUBLIC,
      schema: {
        summary: 'Whether it should get requests',
        tags,
        response: { 200: Readiness, 503: Readiness },
      },
    },
    async (_request, reply) => {
      const problem = await databaseHealth.problem();
      const needs = {
        database: !problem,
        'login metadata': federation.ready,
        catalogue: catalogue.ready,
        restart: !engine.draining,
      };
      const waitingFor = Object.entries(needs).flatMap(([need, met]) => (met ? [] : need));
      return reply.code(waitingFor.length > 0 ? 503 : 200).send({
        ready: waitingFor.length === 0,
        waitingFor,
        ...(logOutput?.problem && { warnings: ['log'] }),
      });
    },
  );
}
