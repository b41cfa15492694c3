/** Parses a SAML time, or returns NaN if it is not a date. SAML times are UTC, even when they do not say so. */
export function samlTime(value = ''): number {
  if (!/^\d{4}-\d\d-\d\d/.test(value)) return NaN;
  return Date.parse(/T[\d:.]+$/.test(value) ? `${value}Z` : value);
}
