# Three API servers, whose threads wait for a database and for all of eight shards.
network:
  nodes:
    client:
      arrivals: 400/s
      calls: [{to: {shortest: api}, timeout: 1s, attempts: 3, backoff: {uniform: [0ms, 200ms]}}]
    api:
      count: 3
      servers: 32
      service: {lognormal: {median: 2ms, p99: 12ms}}
      calls:
        - {to: {database: 30%}}
        - {all: shard}
    shard:
      count: 8
      servers: 8
      service: {percentiles: {p50: 4ms, p99: 25ms, p99.9: 60ms, max: 200ms}}
    database: {servers: 4, service: 8ms}
  breakdowns:
    - {node: api, mean_up: 20s, down: {deterministic: 80ms}}
    - {node: database, mean_up: 30d, mean_down: 500ms}
measure: response_time
percentile: [99, 99.99]
rel_error: 2%
