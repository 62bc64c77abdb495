# The queue with breakdowns of Kroese and Nicola (1999). The FIG tool publishes 4.59e-4 for n = 40
# and 3.72e-7 for n = 80.
network:
  service_rates: [100]
  sources:
    - {count: 5, rate: 3, turn_on: 3, turn_off: 2}
    - {count: 5, rate: 6, turn_on: 1, turn_off: 4}
  breakdowns:
    - {node: 1, failure_rate: 3, repair_rate: 4}
start: {queues: [1], sources_on: [0, 1], servers_down: [1]}
n: [40, 80]
rel_error: 0.001
seed: 1
