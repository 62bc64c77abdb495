# Table 4 of Dupuis, Sezer and Wang (2007): a buffer for each node, the first node faster.
network:
  arrival_rates: 0.1
  service_rates: [0.5, 0.4]
buffers:
  - {nodes: [1], size: 0.9}
  - {nodes: [2], size: 1}
n: [20, 30, 40]
method: subsolution
epsilon: 0.01
replications: 20_000
seed: 1
