# Its share of lost requests is exp(-21), as a stay at the server is exponential.
network:
  nodes:
    client: {arrivals: 70/s, calls: [{to: server, timeout: 700ms}]}
    server: {service: 10ms}
measure: loss
method: split
seed: 1
