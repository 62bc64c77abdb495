"""Jobs that are written for other tools."""

import re
from pathlib import Path

import pytest
from in_prism import answer
from support import JOBS, command

import dynis_ray as dynis

FIRST = {"arrivals": 1, "service": {"rate": 3, "erlang": 2}, "capacity": 3, "to": "b"}
LINE = {"nodes": {"a": FIRST, "b": {"service": 1, "servers": 2, "capacity": 4}}}
OUTAGE = {"breakdowns": [{"node": "b", "mean_up": 20, "mean_down": 2}]}
OPEN = {"nodes": {"a": {"arrivals": 1, "service": 4}}}
AWKWARD = 'x"]; <b>`y` // endmodule é|#'


def exported(job, **keys):
    model, question = dynis.export(job, "out/model.prism", **keys)
    return answer(model.read_text(), question.read_text())


@pytest.mark.parametrize(
    "job",
    [
        {"network": LINE, "measure": "loss"},
        {"network": LINE | OUTAGE, "measure": "loss", "at": "b"},
        {"network": OPEN, "measure": "tail", "n": 5},
        {"network": LINE | OUTAGE, "n": 6},
        {"network": LINE | OUTAGE, "n": 6, "within": 10},
        {"network": {"nodes": {AWKWARD: FIRST | {"to": {}}}}, "measure": "loss", "name": AWKWARD},
    ],
)
def test_the_model_gives_the_solved_answer(job):
    assert exported(job) == pytest.approx(dynis.solve_job(job)[0].exact, rel=1e-6)


def test_a_queue_is_cut_where_that_is_asked():
    job = {"network": OPEN, "measure": "tail", "n": 5}
    assert exported(job, cut=5) == pytest.approx(0.25**5 * 0.75 / (1 - 0.25**6))


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"measure": "response_time"}, "measure: a delay cannot be exported"),
        (
            {"network": {"nodes": {"a": FIRST | {"service": {"uniform": [0, 1]}, "to": {}}}}},
            "no Markov",
        ),
        (
            {"network": {"nodes": {"a": {"arrivals": 1, "calls": ["b"]}, "b": LINE["nodes"]["b"]}}},
            "Markov",
        ),
        ({"measure": "tail", "n": [2, 3]}, "n: a model is of one point"),
    ],
)
def test_what_is_refused_leaves_no_file(keys, reason):
    with pytest.raises(dynis.JobError, match=reason):
        dynis.export({"network": LINE, "measure": "loss"} | keys, "model.prism")
    assert not [*Path().iterdir()]


def test_the_chart_has_one_box_for_copies_and_an_arrow_for_each_call():
    assert command("export", JOBS / "microservices.yaml", "--out", "chart.mmd").exit_code == 0
    chart = Path("chart.mmd").read_text()
    assert 'n3["shard × 8<br>8 servers<br>load 0.29"]' in chart
    assert 'n1 -.->|"call, timeout 1s, 3 tries, shortest"| n2' in chart
    assert chart.count("-.->") == 3


def test_a_name_stays_text_in_the_chart():
    (path,) = dynis.export({"network": {"nodes": {AWKWARD: OPEN["nodes"]["a"]}}}, "chart.mmd")
    (label,) = re.findall(r'n1\["([^"<`|\]]*)<br>', path.read_text())
    assert re.sub(r"#(\d+);", lambda code: chr(int(code[1])), label) == AWKWARD
