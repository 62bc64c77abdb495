"""What `check`, `show` and the progress lines tell a reader."""

import csv
import io
import json
import re
import time
from pathlib import Path

import pytest
from small_jobs import AWKWARD_NAMES, MEASURES, desk_job
from support import JOBS, command, write_job

import dynis_ray as dynis
from dynis_ray.progress import Log, Status, listening


def test_check_shows_each_node_by_name_and_the_methods_that_apply():
    nodes = {
        "gateway": {"arrivals": 6, "service": 5, "servers": 2, "capacity": "n", "to": "disk"},
        "disk": {"service": {"mean": 0.125}, "capacity": 4, "to": {"think": 0.5}},
        "think": {"service": 1, "servers": "inf"},
    }
    job = write_job(".", {"network": {"nodes": nodes}, "measure": "loss", "n": 9})
    text = command("check", job).stdout
    lines = [line.split() for line in text.splitlines()]
    first = lines.index(["node", "throughput", "load", "servers", "capacity"]) + 1
    assert lines[first : first + 3] == [
        ["gateway", "6", "0.6", "2", "9"],
        ["disk", "6", "0.75", "1", "4"],
        ["think", "3", "0", "inf", "inf"],
    ]
    assert "the bottleneck is node disk" in text
    assert "Methods that apply at n=9: guided, split, exact, crude\n" in text
    assert re.search("not reversal, subsolution, static: .*the measure is loss", text)


def test_check_says_whether_a_failed_condition_matters():
    job = JOBS / "table2.yaml"
    assert "matter" not in command("check", job).stdout
    text = " ".join(command("check", job, "--method", "static").stdout.split())
    assert re.search("FAILS.*That may matter.*Use `--method reversal`", text)
    negative_offset = write_job(".", dynis.check(job).metadata["job"] | {"delta": -0.1})
    assert "FAILS" in command("check", negative_offset).stdout


@pytest.mark.parametrize("method", ["exact", "crude"])
@pytest.mark.parametrize("measure", MEASURES)
def test_show_in_every_format(measure, method):
    job = desk_job(measure, method=method, n=4)
    (row,) = dynis.run(job, "out", backend="threads")
    number = row.cells()["estimate"]

    def shown(form):
        return command("show", "out", "--format", form).stdout

    assert MEASURES[measure] in " ".join(shown("table").split())
    assert ("rel. error bound" in shown("table")) == (method == "exact")
    assert f" {number} " in shown("table")
    assert f"| {number} |" in shown("markdown")
    assert f"${number.partition('e')[0]} \\times" in shown("latex")
    (stored,) = csv.DictReader(io.StringIO(shown("csv")))
    assert (stored["measure"], float(stored["estimate"])) == (job["measure"], row.estimate)
    assert json.loads(shown("json")) == [row.to_dict()]


@pytest.mark.parametrize("name", AWKWARD_NAMES)
def test_a_name_stays_text(name):
    """It is a job's name and a node's, and has quotes only where YAML would see a list."""
    written = json.dumps(name) if name.startswith("[") else name
    Path("job.yaml").write_text(f"""\
name: {written}
network:
  nodes:
    first:
      arrivals: 1
      service: 3
      to: {written}
    {written}:
      service: 2
      capacity: 4
  breakdowns:
    - node: {written}
      failure_rate: 1
      repair_rate: 9
measure: loss
at: {written}
""")
    table = command("run", "job.yaml", "--out", "out").stdout
    assert table.startswith(f"{name}\nThe long-run share of the jobs offered to node {name} that")
    assert re.search(rf"(?m)^ +{re.escape(name)} +1 ", command("check", "job.yaml").stdout)
    assert dynis.check("job.yaml")[0].nodes == ["first", name]
    assert command("show", "out").stdout == table

    in_csv, in_latex = AWKWARD_NAMES[name]
    assert f"\n{in_csv}," in command("show", "out", "--format", "csv").stdout
    assert f"\n{in_latex} & loss & " in command("show", "out", "--format", "latex").stdout


def test_the_time_between_busy_periods_is_left_out_where_it_would_mislead():
    often, seldom = dynis.run(
        {"network": {"arrival_rates": 1, "service_rates": [2]}, "n": [3, 20], "method": "exact"}
    )
    heading = "a busy period overflows every"
    assert often.cells()[heading] == "-"
    # Busy periods begin at the rate 1/2, and 1 in 2**20 − 1 of them overflows.
    assert float(seldom.cells()[heading]) == pytest.approx(2 * 2**20, rel=5e-3)


def test_a_run_with_no_replications_says_so_and_why():
    job = write_job(".", desk_job("loss", method="guided", n=30))
    ran = command("run", job, "--out", "out", "--backend", "threads", "--max-seconds", 1e-6)
    for result in (ran, command("show", "out")):
        assert " not run " in result.stdout
        assert "no hits" not in result.output
        assert "Nothing was run: the time was up" in result.stderr
        assert "Note" not in result.stderr


def test_solve_points_to_exact_and_help_shows_no_types_for_switches():
    assert "Did you mean 'exact'?" in command("solve", "job.yaml").stderr
    for name in ("run", "exact", "size", "reproduce"):
        text = command(name, "--help").stdout
        assert "--json" in text
        assert not re.search("<bool|Mollify", text)


def test_a_log_gets_a_line_for_each_slow_stage_and_few_others():
    log = Log()
    stages = [(0.0, "reading"), (0.5, "n=1: tuning"), (1.6, "n=1: tuning"), (3.0, "n=2: tuning")]
    stages += [(4.0, "solving"), (5.1, "solving"), (9.0, "solving"), (15.2, "solving")]
    lines = [log.line(Status(text), now) for now, text in stages]
    assert [*filter(None, lines)] == ["[2 s] n=1: tuning", "[5 s] solving", "[15 s] solving"]


def test_work_that_reports_nothing_is_still_shown(capsys):
    with listening(True, "reading the job"):
        time.sleep(1.5)
    assert re.fullmatch(r"\[\d s\] reading the job\n", capsys.readouterr().err)
