# Table 9 of Dupuis, Sezer and Wang (2007): feedback, the second node faster.
network:
  arrival_rates: 0.1
  service_rates: [0.43, 0.47]
  feedback: 0.2
n: [20, 30, 40]
method: subsolution
epsilon: 0.02
replications: 20_000
seed: 1
