"""Rates and servers that follow the clock."""

import pytest

import dynis_ray as dynis
from dynis_ray.api.sizing import size_with_rows
from dynis_ray.job.reading import read_job

NETWORK = {"nodes": {"desk": {"arrivals": "calls", "service": "1h", "servers": "staff"}}}
JOB = {"network": NETWORK, "measure": "waiting_time", "longer_than": "0s"}
DAY = {"period": "24h", "starts_at": ["0:00", "8:00"], "calls": ["1/h"] * 2, "staff": [2, 2]}
PLAIN = {"seed": 1, "backend": "threads", "method": "crude"}


def schedule_in(folder, times):
    rows = [f"{time},{k + 1},9,note" for k, time in enumerate(times)]
    (folder / "day.csv").write_text("\n".join(["from,calls (per hour),staff,remark", *rows]))
    job = read_job(JOB | {"schedule": str(folder / "day.csv"), "time_unit": "h"})
    return job.problem(1).network.schedule


def test_rows_that_are_alike_give_erlangs_answer_and_are_all_stored(tmp_path):
    rows = dynis.run(JOB | {"schedule": DAY}, tmp_path / "out", rel_error=0.005, **PLAIN)
    assert [row.starts_at for row in rows] == [0, 8 * 3600, None]
    assert all(abs(row.estimate - 1 / 3) < 4 * row.std_error for row in rows)
    stored = dynis.load(tmp_path / "out")
    assert stored.rows == rows.rows == dynis.run(stored.metadata["job"], tmp_path / "out").rows


@pytest.mark.parametrize(
    ("times", "starts", "period"),
    [
        (["0:00", "08:30:00", "8 PM"], (0, 8.5, 20), 24),
        (["6AM-7AM", "7-11AM", "11-12PM", "12PM-1PM"], (6, 7, 11, 12), 24),
        (["08:00-20:00", "20:00-02:00", "02:00-08:00"], (8, 20, 26), 24),
        (["Mon 08:00", "Tuesday 8 AM", "Sun 00:00"], (8, 32, 144), 168),
    ],
)
def test_the_times_of_a_file(tmp_path, times, starts, period):
    found = schedule_in(tmp_path, times)
    assert (found.starts, found.period) == (starts, period)
    assert found.values[0] == (0, "arrivals", (*range(1, len(times) + 1),))


@pytest.mark.parametrize("third", ["7:00", "8:00", "25:00"])
def test_a_time_out_of_place_is_refused_with_its_line(tmp_path, third):
    with pytest.raises(dynis.JobError, match=r"day\.csv, line 4: "):
        schedule_in(tmp_path, ["0:00", "8:00", third])


@pytest.mark.parametrize(
    ("keys", "field"),
    [
        ({"period": None}, "schedule.period"),
        ({"staff": [2]}, "schedule.staff"),
        ({"staff": [2, 2.5]}, "schedule.staff[2]"),
        ({"beds": [1, 2]}, "schedule.beds"),
        ({"calls": ["1/h", "3/h"]}, "network.nodes.desk.service"),
    ],
)
def test_refusals(keys, field):
    with pytest.raises(dynis.JobError) as refusal:
        read_job(JOB | {"schedule": DAY | keys})
    assert refusal.value.field == field


def test_an_overloaded_interval_is_stable_if_the_whole_period_is():
    (row,) = dynis.check(JOB | {"schedule": DAY | {"calls": ["3/h", "1/h"]}})
    assert [load for (load,) in row.loads_by_interval] == pytest.approx([1.5, 0.5])


def test_a_value_may_be_a_parameter():
    job = read_job(JOB | {"schedule": DAY | {"staff": [0, "day"]}, "parameters": {"day": 4}})
    assert job.problem(1).network.servers_by_row[:, 0].tolist() == [0, 4]
    assert job.is_count("day")


def test_a_cell_of_a_file_may_be_a_parameter(tmp_path):
    (tmp_path / "day.csv").write_text("from,calls (per hour),staff\n0:00,1,night\n8:00,2,2*night")
    job = read_job(JOB | {"schedule": str(tmp_path / "day.csv"), "parameters": {"night": 3}})
    assert job.problem(1).network.servers_by_row[:, 0].tolist() == [3, 6]


def test_an_overloaded_row_of_a_sheet_leaves_the_others(tmp_path):
    (tmp_path / "day.csv").write_text("from,calls (per hour),staff\n0:00,1,2\n8:00,3,2\n9:00,1,3")
    job = JOB | {"parameters": str(tmp_path / "day.csv")}
    rows = dynis.run(job, tmp_path / "out")
    assert [row.estimate for row in rows] == pytest.approx([1 / 3, None, 1 / 11])
    assert "no answer" in rows[1].warnings[0] and "schedule:" in rows.slips[0]
    assert dynis.load(tmp_path / "out").rows == rows.rows
    assert [row.exact for row in dynis.solve_job(job)] == pytest.approx([1 / 3, None, 1 / 11])


def test_the_plot_has_each_interval_above_the_servers(tmp_path):
    rows = dynis.run(JOB | {"schedule": DAY | {"staff": [2, 3]}}, tmp_path / "out", **PLAIN)
    axes, below, *_ = dynis.plot(tmp_path / "out").axes
    values, edges, _ = axes.patches[0].get_data()
    assert ([*values], [*edges]) == ([row.estimate for row in rows[:2]], pytest.approx([0, 8, 24]))
    assert [*below.patches[1].get_data().values] == [2, 3]
    assert dynis.plot(tmp_path / "out", kinds=["story"]).axes[0].lines


def test_bare_hours_under_that_heading_are_times_of_day(tmp_path):
    (path := tmp_path / "day.csv").write_text("Hour,calls (per hour),staff\n0,1,2\n8,2,3\n")
    found = read_job(JOB | {"schedule": str(path), "time_unit": "h"}).problem(1).network.schedule
    assert (found.starts, found.period) == ((0, 8), 24)
    path.write_text("Hour,calls,staff\n0,1,2\n8,2,3\n")
    with pytest.raises(dynis.JobError, match=r"heading, as in `calls \(per hour\)`"):
        read_job(JOB | {"schedule": str(path)})


def test_size_can_hold_each_interval_to_the_target():
    """By Erlang's formula, 4/9 of the busy jobs wait for three servers, and 4/23 for four."""
    day = {
        "period": "1000h",
        "starts_at": ["0h", "900h"],
        "calls": ["1/h", "2/h"],
        "staff": ["day"] * 2,
    }
    job = JOB | {"schedule": day, "parameters": {"day": 3}, "rel_error": 0.02}
    whole = size_with_rows(job, 0.2, False, dict(PLAIN), "day")[0]
    assert whole[0].parameters == {"day": 3} and "--each-interval" in whole.notes[0]
    each = dynis.size(job, 0.2, vary="day", each_interval=True, **PLAIN)
    assert (each.parameters, each.starts_at) == ({"day": 4}, 900 * 3600)
    assert abs(each.estimate - 4 / 23) < 4 * each.std_error
    assert each.rel_error <= 0.02 and each.stop_reason == "rel_error"


def test_size_staffs_a_shift():
    """By Erlang's formula, a third wait for two servers and an eleventh for three."""
    job = JOB | {"schedule": DAY | {"staff": ["day", "day"]}, "parameters": {"day": 2}}
    found = dynis.size(job, target=0.2, vary="day", seed=1, backend="threads")
    assert found.parameters == {"day": 3}
