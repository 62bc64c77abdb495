"""The cheapest values that meet a target."""

import pytest
from costed_jobs import costed_job, exhaustively
from support import command, write_job

import dynis_ray as dynis
from dynis_ray.api import candidates

DESK = {"arrivals": 3, "service": 1, "servers": "clerks", "capacity": "chairs"}
JOB = {"network": {"nodes": {"desk": DESK}}, "measure": "loss"}
JOB |= {"parameters": {"clerks": 2, "chairs": 4}, "costs": {"clerks": 5, "chairs": 1}}


@pytest.mark.parametrize("seed", [4, *(pytest.param(x, marks=pytest.mark.slow) for x in (0, 2))])
def test_it_finds_what_an_exhaustive_search_does(seed):
    job, target = costed_job(seed)
    row = dynis.size(job, target)
    assert (row.cost, row.warnings) == (exhaustively(job, target, row.cost)[0], [])
    assert row.estimate <= target
    assert row.cost == sum(job["costs"][name] * x for name, x in row.parameters.items())


def test_the_command_says_that_it_is_proved(tmp_path):
    printed = command("size", write_job(tmp_path, JOB), "--target", "1e-3").output
    cost = exhaustively(JOB, 1e-3, 60)[0]
    assert f"at a cost of {cost}, is the cheapest" in printed and "proved" in printed


def test_when_the_time_is_up_it_gives_the_best_so_far(monkeypatch):
    def look(self, n, rel_error, look=candidates.Candidates.look):
        if any(gap < 0 for gap in self.gaps.values()):
            raise candidates.TimeIsUp
        return look(self, n, rel_error)

    monkeypatch.setattr(candidates.Candidates, "look", look)
    row = dynis.size(JOB, 1e-3)
    assert row.estimate < 1e-3 and "not proved the cheapest" in row.warnings[0]


def test_a_target_out_of_reach_is_refused():
    with pytest.raises(dynis.JobError, match="target: it cannot be met"):
        dynis.size(JOB, 0.5, measure="response_time")


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        ({"clarks": 1}, "costs.clarks.*not a parameter"),
        ({"clerks": 0}, "costs.clerks"),
        ([], "costs"),
    ],
)
def test_bad_costs(costs, message):
    with pytest.raises(dynis.JobError, match=message):
        dynis.size(JOB, 1e-3, costs=costs)
