# Made up for the test, with the keys that the Java backend reads.
server:
  connector: { type: http, port: 8080 }
aggregator:
  serverUrl: ${ADDRESS_OF_THE_SITE:-https://Search.example.org}
  novelty: 1
  matomo:
    {
      enabled: true,
      url: 'https://stats.example.org/',
      siteID: 3,
      setDomains: "${DOMAINS:-['*.example.org']}",
    }
  search: { requestTimeoutMs: 20_000, maxConcurrentRequests: 2 }
  scan:
    centreRegistryUrl: https://registry.example.org/
    requestTimeoutMs: 90000
    scanTaskInterval: 2
    scanTaskIntervalTimeUnit: days
  endpointOverrides:
    - { url: 'https://slow.example.org/sru', maxConcurrentSearchRequests: 1 }
    - { url: 'https://own.example.org/sru', overrideOnly: false, name: { de: Beispielinstitut } }
    - { url: 'https://gone.example.org/sru', enabled: false }
  auth:
    enabled: ${LOGIN_IS_ON:-true}
    shibLogin: https://search.example.org/Shibboleth.sso/Login
    keys: { privateKeyFile: /srv/keys/private.pem }
  weblicht:
    url: https://weblicht.example.org/?input=
    acceptedTcfLanguages: [de, en]
logging:
  loggers:
    fcsstats: { level: TRACE }
