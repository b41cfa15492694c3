# Alerts for what /status leads with. Add this file to rule_files, and scrape every node as the job fcs-aggregator.
groups:
  - name: fcs-aggregator
    rules:
      - alert: FcsNodeDown
        expr: up{job="fcs-aggregator"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'The node {{ $labels.instance }} does not answer.'
      - alert: FcsDatabaseDown
        expr: fcs_database_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'The node {{ $labels.instance }} cannot write to its database, so logins fail.'
      - alert: FcsLogLinesLost
        expr: delta(fcs_log_lines_lost[15m]) > 0
        for: 0m
        labels: { severity: warning }
        annotations:
          summary: 'The node {{ $labels.instance }} cannot write its log.'
      - alert: FcsEndpointFailing
        expr: min by (endpoint) (fcs_endpoint_up) == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'Searches or scans fail at {{ $labels.endpoint }}.'
      - alert: FcsTokensRefused
        expr: max by (endpoint) (fcs_endpoint_tokens_refused) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.endpoint }} refuses our tokens. Run check-endpoint.'
      - alert: FcsKeyLagging
        expr: max by (endpoint) (fcs_endpoint_key_lagging) == 1
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.endpoint }} has not loaded the new signing key.'
      - alert: FcsRegistryFailing
        expr: max(fcs_registry_failing) == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: 'The Centre Registry cannot be read.'
      - alert: FcsMetadataFailing
        expr: max(fcs_metadata_sources_failing) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'A source of login metadata cannot be refreshed.'
      - alert: FcsLoginCertificateExpiring
        expr: min by (kind, name) (fcs_expiry_timestamp_seconds{kind=~"saml-certificate|federation-certificate"}) - time() < 30 * 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'The {{ $labels.kind }} {{ $labels.name }} expires within 30 days.'
      - alert: FcsEndpointCertificateExpiring
        expr: max by (name) (fcs_expiry_timestamp_seconds{kind="endpoint-certificate"}) - time() < 14 * 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'The TLS certificate of {{ $labels.name }} expires within 14 days.'
      - alert: FcsMetadataFileExpiring
        expr: min by (name) (fcs_expiry_timestamp_seconds{kind="metadata-file"}) - time() < 14 * 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'The login metadata in {{ $labels.name }} expires within 14 days.'
      - alert: FcsMetadataFeedExpiring
        expr: min by (name) (fcs_expiry_timestamp_seconds{kind="metadata-feed"}) - time() < 3 * 86400
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: 'The login metadata from {{ $labels.name }} expires within 3 days.'
