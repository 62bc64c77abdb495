# A switch whose 16 ports share one buffer. Each port is fed by 8 sources that are on a fifth of
# the time. For what share of the time does the switch hold n packets or more?
# The ports are independent, which gives the exact value 5.681383e-22 for n = 330.
network:
  nodes:
    port1: &port {service: 4}
    port2: *port
    port3: *port
    port4: *port
    port5: *port
    port6: *port
    port7: *port
    port8: *port
    port9: *port
    port10: *port
    port11: *port
    port12: *port
    port13: *port
    port14: *port
    port15: *port
    port16: *port
  sources:
    - {node: port1, count: 8, rate: 1.5, turn_on: 0.25, turn_off: 1}
    - {node: port2, count: 8, rate: 1.5, turn_on: 0.25, turn_off: 1}
    - {node: port3, count: 8, rate: 1.5, turn_on: 0.25, turn_off: 1}
    - {node: port4, count: 8, rate: 1.5, turn_on: 0.25, turn_off: 1}
    - {node: port5, count: 8, rate: 1.5, turn_on: 0.25, turn_off: 1}
    - {node: port6, count: 8, rate: 1.5, turn_on: 0.25, turn_off: 1}
    - {node: port7, count: 8, rate: 1.5, turn_on: 0.25, turn_off: 1}
    - {node: port8, count: 8, rate: 1.5, turn_on: 0.25, turn_off: 1}
    - {node: port9, count: 8, rate: 1.5, turn_on: 0.25, turn_off: 1}
    - {node: port10, count: 8, rate: 1.5, turn_on: 0.25, turn_off: 1}
    - {node: port11, count: 8, rate: 1.5, turn_on: 0.25, turn_off: 1}
    - {node: port12, count: 8, rate: 1.5, turn_on: 0.25, turn_off: 1}
    - {node: port13, count: 8, rate: 1.5, turn_on: 0.25, turn_off: 1}
    - {node: port14, count: 8, rate: 1.5, turn_on: 0.25, turn_off: 1}
    - {node: port15, count: 8, rate: 1.5, turn_on: 0.25, turn_off: 1}
    - {node: port16, count: 8, rate: 1.5, turn_on: 0.25, turn_off: 1}
measure: tail
n: 330
method: guided
rel_error: 0.05
seed: 1
