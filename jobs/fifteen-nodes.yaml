# Fifteen nodes with Erlang and hyperexponential times, splits, merges and feedback. For what share
# of the time does q13 hold n jobs or more? No formula or solver is known to answer that.
network:
  nodes:
    q1: {arrivals: {rate: 1, scv: 2}, service: {rate: 2.5, scv: 2}, to: {q2: 0.7, q3: 0.2}}
    q2: {service: {rate: 1.409, erlang: 2}, to: {q3: 0.5, q4: 0.2}}
    q3: {service: {rate: 1.464, erlang: 2}, to: {q2: 0.1, q4: 0.7, q6: 0.2}}
    q4: {service: {rate: 2.413, scv: 2}, to: {q2: 0.1, q5: 0.5, q6: 0.2}}
    q5: {service: {rate: 1.064, erlang: 2}, to: {q4: 0.1, q6: 0.6, q8: 0.2}}
    q6: {arrivals: 0.5, service: {rate: 1.817, erlang: 2}, to: {q3: 0.1, q7: 0.5, q10: 0.2}}
    q7: {service: {rate: 1.274, scv: 2}, to: {q5: 0.1, q8: 0.5, q9: 0.2}}
    q8: {service: {rate: 1.452, erlang: 2}, to: {q6: 0.1, q9: 0.6, q12: 0.2}}
    q9: {service: {rate: 0.972, erlang: 2}, to: {q7: 0.1, q10: 0.6, q12: 0.2}}
    q10: {service: {rate: 0.885, scv: 2}, to: {q7: 0.1, q11: 0.6, q12: 0.2}}
    q11: {service: {rate: 0.637, erlang: 2}, to: {q8: 0.1, q12: 0.7, q15: 0.2}}
    q12: {service: {rate: 1.714, erlang: 2}, to: {q10: 0.1, q13: 0.5, q14: 0.2}}
    q13: {service: {rate: 0.711, scv: 2}, to: {q10: 0.1, q14: 0.6}}
    q14: {service: {rate: 0.456, erlang: 2}, to: {q13: 0.1, q15: 0.5}}
    q15: {service: {rate: 0.401, erlang: 2}, to: {q12: 0.1}}
measure: tail
at: q13
n: 50
method: guided
rel_error: 0.03
seed: 1
