# The network of Table 7, with the method left to dynis.
network:
  arrival_rates: 0.01
  service_rates: [0.11, 0.11, 0.11, 0.11, 0.11, 0.11, 0.11, 0.11, 0.11]
n: [20, 25, 30]
rel_error: 0.001
seed: 1
