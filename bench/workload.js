export const RESOURCES_PER_ENDPOINT = 10;
export const SLOTS = 4;

/** A fifth are restricted: one of each kind per endpoint. */
export const RESOURCES = Array.from({ length: RESOURCES_PER_ENDPOINT }, (_, index) => ({
  pid: `hdl:11022/0000-0000-000${index}`,
  restriction: ['authOnly', 'personalIdentifier'][index],
}));

export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
