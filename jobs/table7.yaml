# Table 7 of Dupuis, Sezer and Wang (2007): nine nodes.
network:
  arrival_rates: 0.01
  service_rates: [0.11, 0.11, 0.11, 0.11, 0.11, 0.11, 0.11, 0.11, 0.11]
n: [20, 25, 30]
method: subsolution
epsilon: 0.12
replications: 100_000
seed: 1
