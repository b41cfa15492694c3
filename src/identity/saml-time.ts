/** NaN for what is no date. SAML times are UTC, also when they do not say so. */
export function samlTime(value = ''): number {
  if (!/^\d{4}-\d\d-\d\d/.test(value)) return NaN;
  return Date.parse(/T[\d:.]+$/.test(value) ? `${value}Z` : value);
}
