/** Why a request must get no hits. */
export interface Refusal {
  allowed: false;
  /** 3 is "Authentication error", 68 "Not authorised to send record" (FCS AAI 2.1). 2 says that `admit` failed. */
  diagnostic: keyof typeof MESSAGES;
  /** What `admit` threw, for your log. */
  cause?: unknown;
  uri: string;
  /** The reason as a sentence. It never contains the token. */
  reason: string;
  /** The whole `searchRetrieveResponse`, to be sent with HTTP status 200. */
  toXml(version?: '1.2' | '2.0'): string;
}

const MESSAGES = {
  2: 'System temporarily unavailable',
  3: 'Authentication error',
  68: 'Not authorised to send record',
};

const NAMESPACES = {
  '1.2': ['http://www.loc.gov/zing/srw/', 'http://www.loc.gov/zing/srw/diagnostic/'],
  '2.0': [
    'http://docs.oasis-open.org/ns/search-ws/sruResponse',
    'http://docs.oasis-open.org/ns/search-ws/diagnostic',
  ],
} as const;

/** Makes a refusal. `reason` goes into the XML unescaped, so it must be our own text and free of markup. */
export function refuse(diagnostic: Refusal['diagnostic'], reason: string): Refusal {
  const uri = `info:srw/diagnostic/1/${diagnostic}`;
  const message = MESSAGES[diagnostic];
  return {
    allowed: false,
    diagnostic,
    uri,
    reason,
    toXml(version) {
      const known = version === '1.2' ? version : '2.0';
      const [sru, diag] = NAMESPACES[known];
      return `<?xml version="1.0" encoding="UTF-8"?>
<sru:searchRetrieveResponse xmlns:sru="${sru}">
  <sru:version>${known}</sru:version>
  <sru:numberOfRecords>0</sru:numberOfRecords>
  <sru:diagnostics>
    <diag:diagnostic xmlns:diag="${diag}">
      <diag:uri>${uri}</diag:uri>
      <diag:details>${reason}</diag:details>
      <diag:message>${message}</diag:message>
    </diag:diagnostic>
  </sru:diagnostics>
</sru:searchRetrieveResponse>
`;
    },
  };
}
