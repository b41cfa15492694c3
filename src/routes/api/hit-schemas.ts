import Type from 'typebox';
import {
  Count,
  each,
  Flag,
  mapOf,
  OptionalText,
  orNull,
  Precision,
  Text,
  TextOrNull,
  Texts,
} from '../../views/json.js';

// A hit as it is saved, and the rows of the tables as JSON lines.

const LexEntry = Type.Object({
  language: OptionalText,
  langUri: OptionalText,
  fields: Type.Array(Type.Object({ type: Text, values: Type.Array(mapOf(Text)) })),
});

const Annotations = Type.Object({
  unit: Type.Enum(['item', 'timestamp']),
  segments: Type.Array(Texts, { description: 'Each is start, end and an optional link' }),
  layers: Type.Array(
    Type.Object({
      id: Text,
      spans: Type.Array(Type.Array(Type.Union([Count, Text, Flag])), {
        description:
          "Each is a segment's index, the text, and optionally a highlight and an alternative value",
      }),
    }),
  ),
});

export const SavedHit = Type.Object(
  {
    text: Text,
    pid: OptionalText,
    ref: OptionalText,
    marks: Type.Array(Type.Array(Type.Union([Count, Text])), {
      description: 'Each is start, end and an optional kind, in UTF-16 units',
    }),
    annotations: Type.Optional(Annotations),
    entry: Type.Optional(LexEntry),
  },
  { title: 'SavedHit' },
);

const resource = { ...each(['resource', 'title', 'institution'], Text), language: TextOrNull };

export const HitRow = Type.Object(
  {
    ...resource,
    total: orNull(Count),
    position: orNull(Count),
    ...each(['left', 'keyword', 'right', 'pid', 'ref', 'lemma', 'pos'], TextOrNull),
    problem: Type.Union([Text, Type.Null()], { description: 'Filled only in a row without a hit' }),
    precision: Precision,
    ...each(['definition', 'translation', 'fields'], TextOrNull),
    seed: Type.Optional(Type.Number({ description: 'Only in a sample' })),
    layers: Type.Optional(Type.Array(Type.Object({ id: Text, type: Text, tokens: Texts }))),
    highlighted: Type.Optional(
      Type.Array(Flag, { description: 'For each token of the layers, whether it belongs to the hit' }),
    ),
    entry: Type.Optional(LexEntry),
  },
  { title: 'HitRow' },
);

export const CountRow = Type.Object(
  {
    ...resource,
    total: orNull(Count),
    problem: TextOrNull,
    precision: Precision,
    query: Type.Optional(
      Type.String({ description: 'This and the shares are there only with several queries' }),
    ),
    ...each(['share', 'shareLow', 'shareHigh'], Type.Optional(orNull(Count))),
  },
  { title: 'CountRow' },
);

export const ResourceRow = Type.Object(
  {
    ...resource,
    ...each(
      ['pid', 'parent', 'restriction', 'problem', 'queryTypes', 'layers', 'landingPage', 'description'],
      TextOrNull,
    ),
    endpoint: Text,
  },
  { title: 'ResourceRow' },
);
