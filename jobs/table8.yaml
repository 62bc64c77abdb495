# Table 8 of Dupuis, Sezer and Wang (2007): feedback, the first node faster.
network:
  arrival_rates: 0.1
  service_rates: [0.5, 0.4]
  feedback: 0.1
n: [20, 30, 40]
method: subsolution
epsilon: 0.02
replications: 20_000
seed: 1
