# Ten nodes with splits, merges and feedback, and 6 x 10^10 states. Nothing can solve it, so
# both methods are run and compared.
network:
  arrival_rates: [0.6, 0.3, 0, 0, 0, 0, 0, 0, 0, 0]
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
n: 50
rel_error: 0.02
cross_check: true
seed: 1
