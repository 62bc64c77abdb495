# Ten nodes with splits, merges and feedback, and about 10^13 states. Nothing can solve it, so
# both methods are run and compared.
network:
  arrival_rates: [1, 0.5, 0, 0, 0, 0, 0, 0, 0, 0]
  service_rates: [4, 3.5, 3, 3.5, 2.2, 3, 3.2, 4, 3, 5]
  routing:
    - [0,   0.3, 0.7, 0,   0,   0,   0,   0,   0,   0]
    - [0,   0,   0,   1,   0,   0,   0,   0,   0,   0]
    - [0,   0,   0,   0.3, 0.7, 0,   0,   0,   0,   0]
    - [0,   0,   0,   0,   0.4, 0.6, 0,   0,   0,   0]
    - [0,   0,   0,   0,   0,   0,   1,   0,   0,   0]
    - [0,   0,   0,   0,   0,   0,   0.3, 0.7, 0,   0]
    - [0,   0,   0,   0,   0,   0,   0,   0.5, 0.5, 0]
    - [0,   0,   0,   0,   0,   0,   0,   0,   0,   1]
    - [0,   0,   0,   0,   0,   0,   0,   0,   0,   1]
    - [0.1, 0,   0,   0,   0,   0,   0,   0,   0,   0]
n: 80
rel_error: 0.01
cross_check: true
seed: 1
