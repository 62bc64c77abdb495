"""A reader of the few PRISM forms that `export` writes. It shares no code with the package."""

import re

import numpy as np
from scipy.linalg import expm


def _python(text):
    text = re.sub(r"(\w+) \? (.*) : (.*)", r"(\2) if \1 else \3", text)
    text = re.sub(r"(?<![<>!])=", "==", text).replace("&", " and ").replace("!", " not ")
    return compile(text.strip(), "model", "eval")


def answer(model, question):
    """By dense matrices, so for a few hundred states."""
    model = re.sub(r"//.*", "", model)
    formulas = [
        (k, _python(x)) for k, x in re.findall(r"(?:formula|const bool) (\w+) = (.*);", model)
    ]
    start = {k: _python(x) for k, x in re.findall(r"(\w+) : .* init (\w+);", model)}
    commands = [
        (
            _python(guard),
            _python(rate),
            [(k, _python(x)) for k, x in re.findall(r"(\w+)' = ([^)]*)", rest)],
        )
        for guard, rate, rest in re.findall(r"\[\] (.*) -> (.*) : (.*);", model)
    ]

    def values(state):
        known = {"true": True, "false": False} | dict(zip(start, state, strict=False))
        for name, formula in formulas if state else ():
            known[name] = eval(formula, {}, known)
        return known

    states, jumps = [tuple(eval(x, {}, values(())) for x in start.values())], []
    for at, state in enumerate(states):
        known = values(state)
        for _, rate, updates in (own for own in commands if eval(own[0], {}, known)):
            changed = known | {name: eval(x, {}, known) for name, x in updates}
            after = tuple(changed[name] for name in start)
            states += [after] * (after not in states)
            jumps.append((at, states.index(after), eval(rate, {}, known)))
    rates = np.zeros((len(states),) * 2)
    for one, other, rate in jumps:
        rates[one, other] += rate
        rates[one, one] -= rate
    if "[ S ]" in question:
        reward = _python(re.search(r"true : (.*);\nendrewards", model)[1])
        paces = -rates.diagonal()
        balance = np.vstack([(rates / paces[:, None]).T[1:], np.ones(len(states))])
        law = np.linalg.solve(balance, np.eye(len(states))[-1]) / paces
        return law @ [eval(reward, {}, values(state)) for state in states] / law.sum()
    full = np.array([values(state)["full"] for state in states], float)
    if limit := re.search(r"F<=(\S+)", question):
        return (expm(rates * float(limit[1])) @ full)[0]
    ended = rates.diagonal() == 0
    return np.linalg.solve(rates + np.diag(ended), full)[0]
