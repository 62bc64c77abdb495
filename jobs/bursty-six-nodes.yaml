# The same bursts through six nodes, with 3 x 10^9 states.
network:
  phases: [[0, 0.1], [0.4, 0]]
  arrival_rates: [[0.5], [3]]
  service_rates: [4, 3.5, 4.5, 3.8, 4.2, 3.6]
n: 100
seed: 1
