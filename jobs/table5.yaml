# Table 5 of Dupuis, Sezer and Wang (2007): a buffer for each node, the second node faster.
network:
  arrival_rates: 0.05
  service_rates: [0.35, 0.6]
buffers:
  - {nodes: [1], size: 1}
  - {nodes: [2], size: 0.6}
n: [20, 30, 40]
method: subsolution
epsilon: 0.1
replications: 20_000
seed: 1
