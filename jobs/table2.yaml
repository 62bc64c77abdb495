# Table 2 of Dupuis, Sezer and Wang (2007): two nodes with a shared buffer.
network:
  arrival_rates: 0.1
  service_rates: [0.45, 0.45]
n: [30, 40, 50]
method: subsolution
epsilon: 0.02
replications: 20_000
seed: 1
