# The benchmark row of Table 7 in Dupuis, Sezer and Wang (2007), run as they ran it.
network:
  arrival_rates: 0.01
  service_rates: [0.11, 0.11, 0.11, 0.11, 0.11, 0.11, 0.11, 0.11, 0.11]
n: [20, 25, 30]
method: subsolution
epsilon: 0.12
replications: 10_000_000
seed: 1
