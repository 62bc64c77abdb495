# Arrivals come at rate 0.5, and a fifth of the time in bursts at rate 3.
network:
  phases: [[0, 0.1], [0.4, 0]]
  arrival_rates: [[0.5, 0], [3, 0]]
  service_rates: [4, 3.5]
start: {queues: [1, 0], phase: 1}
n: [30, 60]
seed: 1
