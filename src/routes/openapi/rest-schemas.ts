import { PRECISIONS } from '../../sru/totals.js';
import { ACCESS_PROBLEMS } from '../../tokens/decide-token.js';
import {
  described,
  flag,
  list,
  mapOf,
  named,
  number,
  object,
  oneOf,
  orNull,
  text,
  textOrNull,
  texts,
  type Schema,
} from './schema.js';

const translations = described(mapOf(text), 'By language code');
const endpoint = object({
  url: text,
  protocol: oneOf('LEGACY', 'VERSION_1', 'VERSION_2'),
  searchCapabilities: texts,
});
const exception = object({ 'klass message': text, cause: textOrNull });
const diagnostic = object({ 'uri message': text, diagnostic: textOrNull });
const perEndpoint = mapOf(number);

const RESULT_FIELDS = {
  'id resourceHandle endpointUrl': text,
  'inProgress cancelled hasAdvResults hasLexResults isLexHits': flag,
  nextRecordPosition: described(number, '-1 at the end'),
  numberOfRecords: described(number, "The endpoint's total; -1 while it is unknown"),
  precision: described(oneOf(...PRECISIONS), 'How numberOfRecords relates to the true number of hits'),
  numberOfRecordsLoaded: number,
  exception: orNull(exception),
  diagnostics: list(diagnostic),
  requestUrl: textOrNull,
  accessProblem: orNull(object({ code: oneOf(...Object.keys(ACCESS_PROBLEMS)), message: text })),
};

/** The replies of the official frontend's API. */
export const REST_SCHEMAS: Record<string, Schema> = {
  Resource: object({
    id: described(text, 'The URL of its endpoint, "#" and its pid'),
    handle: text,
    endpoint,
    endpointInstitution: object({
      name: translations,
      link: textOrNull,
      endpoints: list(endpoint),
      'consortium?': text,
      'sideloaded?': flag,
    }),
    numberOfRecords: orNull(number),
    'title institution': translations,
    description: orNull(translations),
    landingPage: textOrNull,
    'languages searchCapabilities searchCapabilitiesResolved': texts,
    availabilityRestriction: oneOf('NONE', 'AUTH_ONLY', 'PERSONAL_IDENTIFIER'),
    availableDataViews: orNull(list(object({ 'identifier mimeType deliveryPolicy': text }))),
    availableLayers: orNull(
      list(
        object({
          'identifier resultId layerType encoding': text,
          'qualifier altValueInfo altValueInfoURI': textOrNull,
        }),
      ),
    ),
    availableLexFields: orNull(list(object({ 'id type': text }))),
    exampleQueries: list(object({ 'query queryType': text, description: translations })),
    'stale?': described(flag, 'Its endpoint cannot be scanned at present'),
    subResources: list(named('Resource')),
  }),
  Languages: described(mapOf(textOrNull), 'English names by ISO 639-3 code'),
  Init: object({
    resources: list(named('Resource')),
    languages: named('Languages'),
    weblichtLanguages: texts,
    'query? mode? x-consortia?': text,
    'x-aggregation-context?': mapOf(texts),
  }),
  Record: object({
    pid: text,
    'ref lang': textOrNull,
    hits: object({
      fragments: list(object({ 'text hitKind?': text, hit: flag })),
      'left keyword right': text,
    }),
    adv: orNull(
      list(
        object({
          id: text,
          spans: list(object({ 'text altValue? ref?': text, hit: flag, range: list(number) })),
        }),
      ),
    ),
    lex: orNull(
      object({
        'pid?': text,
        'reference lang langUri': textOrNull,
        fields: list(
          object({
            type: text,
            values: list(
              object({
                'value id? lang? xmlId? xmlLang? type? source? date? langUri? ref? vocabRef? vocabValueRef? sourceRef?':
                  text,
                'idRefs?': texts,
                'preferred?': flag,
              }),
            ),
          }),
        ),
      }),
    ),
  }),
  Results: object({
    'inProgress cancelled': number,
    results: list(object({ ...RESULT_FIELDS, resource: named('Resource'), records: list(named('Record')) })),
  }),
  ResultsWithoutRecords: object({ 'inProgress cancelled': number, results: list(object(RESULT_FIELDS)) }),
  SearchStatus: object({
    status: oneOf('in-progress', 'done', 'cancelled'),
    'startDate numRequests numRequestsCancelled numRequestsInProgress numRequestsFinished numSearchesBefore numRequestsBefore':
      number,
    expectedTimeToCompletion: described(number, 'In seconds'),
    'expectedTimeToCompletionPerEndpoint expectedTimeToCompletionPerEndpointBefore': perEndpoint,
  }),
  Statistics: object({
    isScan: flag,
    'timeout date': number,
    institutions: mapOf(
      mapOf(
        object({
          version: text,
          searchCapabilities: texts,
          rootResources: list(object({ 'handle title?': text, valid: flag, notes: texts })),
          diagnostics: mapOf(object({ diagnostic, context: text, counter: number })),
          errors: mapOf(object({ exception, context: text, counter: number })),
          'maxConcurrentRequests numberOfRequests avgQueueTime maxQueueTime avgExecutionTime maxExecutionTime':
            number,
        }),
      ),
    ),
  }),
  SearchCounts: object({
    searchesTotal: number,
    searchesInWindow: mapOf(object({ 'durationInMinutes searches searchesLive requestsLive': number })),
  }),
  Version: object({ version: text, 'gitCommitId gitBranch gitCommitDate gitTag gitTagLast': textOrNull }),
  User: object({
    authenticated: flag,
    'username displayName organization userId': textOrNull,
    attributes: orNull(mapOf(texts)),
  }),
};
