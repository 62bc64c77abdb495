# Table 6 of Dupuis, Sezer and Wang (2007): four nodes.
network:
  arrival_rates: 0.04
  service_rates: [0.24, 0.24, 0.24, 0.24]
n: [20, 25, 30]
method: subsolution
epsilon: 0.1
replications: 20_000
seed: 1
