# Table 1 of Dupuis, Sezer and Wang (2007): two nodes, three values of epsilon.
network:
  arrival_rates: 0.1
  service_rates: [0.45, 0.45]
n: 20
method: subsolution
epsilon: [0.01, 0.02, 0.03]
replications: 20_000
seed: 1
