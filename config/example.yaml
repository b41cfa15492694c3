# yaml-language-server: $schema=config.schema.json
# A complete deployment. Only publicUrl is required; docs/configuration.md lists every key.
# Paths start at this file. Check your copy with: fcs-aggregator check-config --config FILE

publicUrl: https://search.example.org/ # the issuer of our tokens, exactly as written
listen: { host: 127.0.0.1, port: 4019 }
trustedProxies: [127.0.0.1] # the proxy that ends TLS
keysDirectory: ../keys
database: ../data/aggregator.db # or postgres://user:password@host/name
cacheDirectory: ../data/cache

# registry: { url: https://centres.clarin.eu/ }
endpoints:
  - url: https://corpora.example.org/sru # the audience of its tokens, exactly as written
    institution: Example Institute
    permissionsDesired: [licence.academic]

# Remove the comment signs and name your providers to offer a login (docs/login.md).
# login:
#   saml:
#     metadata:
#       - file: idp.xml
#       - { url: https://fed.example.org/idps.xml, certificate: fed.pem }
#     service:
#       name: Example Content Search
#       description: Searches many language corpora at once.
#       logo: { url: https://search.example.org/logo.png }
#       informationUrl: https://example.org/about
#       privacyUrl: https://example.org/privacy
#       organization: { name: Example Institute, url: https://example.org/ }
#       contacts:
#         administrative: { givenName: Example, surname: Office, email: office@example.org }
#         technical: { givenName: Example, surname: Operators, email: operators@example.org }
#         support: { givenName: Example, surname: Helpdesk, email: help@example.org }

roles:
  academic:
    when: { eduPersonScopedAffiliation: ['member@*', 'student@*', 'faculty@*', 'staff@*', 'employee@*'] }
    unless: { eduPersonScopedAffiliation: ['*@clarin.eu'] } # anybody can get a CLARIN account
    grants: [licence.academic]
  academicAtClarin:
    when:
      {
        provider: ['https://idm.clarin.eu'],
        eduPersonEntitlement: ['http://www.clarin.eu/entitlement/academic'],
      }
    includes: [academic]

# network: { proxy: http://proxy.example.org:3128, noProxy: [example.org] }
# administrators: [operator@example.org]
# frontend: { directory: webapp }
# mail: { smtp: 'smtp://127.0.0.1:25', from: fcs@example.org }
# metrics: { host: 127.0.0.1, port: 9464 }
