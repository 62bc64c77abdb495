"""CSV files of times and of parameters, as people save them."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import command, write_job

import dynis_ray as dynis
from dynis_ray.job.reading import read_job


def saved(text, encoding="utf-8"):
    (path := Path("sheet.csv")).write_bytes(text.encode(encoding))
    return path


def job_with(law, **keys):
    network = {"nodes": {"a": {"arrivals": 1e-9, "service": law}}}
    return {"network": network, "measure": "response_time", "time_unit": "s"} | keys


def law_of(law):
    return read_job(job_with(law)).problem(1).network.nodes[0].service.true


def read_times(path, **keys):
    return law_of({"empirical": {"file": path, **keys}}).numbers


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0.5\n1.25\n2\n", "utf-8"),
        ("time\r\n0.5\r\n\r\n1.25\r\n2", "utf-8-sig"),
        ("Durée\n0,5\n1,25\n2\n", "cp1252"),
        ("id\ttime\n1\t0.5\n2\t1.25\n3\t2\n", "utf-16"),
        ("Monday's calls\n\nagent;time\nA;0,5\nB;1,25\nC;2\n", "utf-8"),
        ("took (ms)\n500\n1250\n2000\n", "utf-8"),
        ("```\njob,took（ms）\na,500\nb,1250\nc,2000\nTotal,3750\n```\n", "utf-8"),
        ("# took (ms)\n5e+02\n1.25e+03\n2e+03\n", "utf-8"),
        ("took_µs\n500000\n1250000\n2000000\n", "utf-32"),
        ("call id,duration\n101,0:00:00.5\n107,0:00:01.25\n112,0:00:02\n", "utf-8"),
        ("start,talk\n09:00:00,0.5\n09:01:10,1.25\n09:04:00,2\n", "utf-8"),
        (
            "op,took\na,0.5\nb,1.25\nMon Total,1.75\nc,2\nTue Total,2\nTotal,3.75\nMean,1.25\n",
            "utf-8",
        ),
        ("op,took\nsort,0.5\nsum,1.25\nmean,2\n", "utf-8"),
        ('took,note\n0.5,"two\nlines"\n,none\n1.25,\n2,ok\n', "utf-8"),
        ("500ms\n1.25 s\n0:00:02\n", "utf-8"),
        ('sep=;\nwhen;latency_ms\n2026-01-01;500\n2026-01-02;"1250"\n2026-01-03;2000\n', "utf-8"),
    ],
)
def test_times(text, encoding):
    assert read_times(saved(text, encoding)) == (0.5, 1.25, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time\n1,250\n2,500\n", "thousands or decimals"),
        ("wait,talk\n4.5,9\n7.5,3\n", "several columns hold numbers: wait, talk"),
        ("time\n1.5\nsoon\n2.5\n", "line 3"),
        ("job,took (ms)\na,n/a\nb,4\nc,7\n", "line 2"),
        ('took,note\n12,ok\n19,"cut off\n14,ok\n', "line 3: a quote is not closed"),
        ('took,note\n19,"cut off\n14,ok\n7,"again\n', "line 2: a quote is not closed"),
        ("Dauer (ms)\n950\n1.250\n", "line 3: 1.250 may mark thousands.*`decimal"),
        ("Dauer (ms)\n2.400\n1.250\n", "may mark thousands"),
        ("op,took\na,1\nb,2\nTotal,7\n", "line 4: 'Total' is not the sum"),
        ("took (AVG)\n1\n2\n", "no unit of time. Give `unit`"),
        ("took\n" + "-1\n" * 500, "line 2: '-1' is no time[^\n]*$"),
        ("", "empty"),
        ("PK\3\4", "workbook"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(text, message):
    with pytest.raises(dynis.JobError, match=message):
        read_times(saved(text))


def job(**keys):
    node = {"arrivals": "calls", "service": "3min", "servers": 4} | keys
    return {"parameters": "sheet.csv", "network": {"nodes": {"a": node}}, "measure": "waiting_time"}


def test_parameters_with_labels_that_stay_text():
    saved("Forecast\n\nslot;calls (per hour)\n=1+1;20,5\n\n09:30;41\n", "cp1252")
    rows = dynis.run(path := write_job(".", job()), "out")
    assert [row.parameters["calls"] * 3600 for row in rows] == pytest.approx([20.5, 41])
    exported = csv.DictReader(io.StringIO(command("exact", path, "--format", "csv").stdout))
    assert [row["parameters.slot"] for row in exported] == ["'=1+1", "09:30"]
    chosen = command("exact", path, "--format", "csv", "--columns", "estimate").stdout
    assert chosen.startswith("slot,calls,exact\n'=1+1,20.5 per hour,")


def test_a_stored_run_keeps_its_times_and_its_parameters():
    Path("times.csv").write_text("1min\n5min\n")
    saved("calls\n5/h\n6/h\n")
    path = write_job(".", job(service={"empirical": "times.csv"}, servers=1))
    rows = dynis.run(path, "out", method="crude", seed=1, backend="threads")
    for name in ("times.csv", "sheet.csv"):
        Path(name).unlink()
    stored = dynis.load("out")
    assert stored.rows == rows.rows
    assert len(read_job(stored.metadata["job"]).settings) == 2


CELLS = st.sampled_from([*'0123456789.,;\t\n\r" -', "calls", "ms", "/h", "(", ")", "é", "\n"])
FILES = st.lists(CELLS, max_size=25).map(lambda x: "".join(x).encode()) | st.binary(max_size=30)


@given(FILES)
def test_any_file_is_read_or_refused(content):
    (path := Path("sheet.csv")).write_bytes(content)
    for read in (lambda: read_times(path), lambda: read_job(job()).settings):
        try:
            assert len(read()) > 0
        except dynis.JobError as error:
            assert error.field


def test_a_stray_byte_leaves_a_heading_its_unit():
    Path("sheet.csv").write_bytes("took_µs,who\n500000,Ren".encode() + b"\xe9\n2000000,Al\n")
    assert read_times("sheet.csv") == (0.5, 2)


def test_the_keys_beside_a_file():
    path = saved("metric,at,value,n\nbytes,1,900,1\ntook,1,1.250,3\ntook,2,500,1\n")
    keys = {"column": "value", "unit": "ms", "where": {"metric": "took"}}
    assert read_times(path, **keys, decimal=",") == (0.5, 1.25)
    law = law_of({"empirical": {"file": path, **keys, "weight": "n"}})
    assert law.mean == pytest.approx((3 * 1.25e-3 + 0.5) / 4)
    with pytest.raises(dynis.JobError, match=r"empirical\.units: unknown key. Did you mean unit"):
        read_times(path, units="ms")
    with pytest.raises(dynis.JobError, match="no row that `where` chooses"):
        read_times(path, column="value", where={"metric": "Took"})


def test_check_and_size_say_what_was_read_and_left_out():
    Path("times.csv").write_text("call,talk\na,0:02:00\nb,\nc,0:05:00\nd,\n")
    saved("day,calls (per hour)\nMon,0\nTue,\nWed,20\nThu,30\nTotal,50\n")
    keys = job(service={"empirical": "times.csv"}, servers="n") | {"longer_than": "20s"}
    shown = " ".join(command("check", write_job(".", keys)).stdout.split())
    assert (
        "2 rows of times.csv, column talk. The mean is 3.5 min, and the longest time 5 min" in shown
    )
    assert "3 rows of calls. The mean is 16.67 per hour, and the largest 30 per hour" in shown
    rows = dynis.size(keys | {"network": job(servers="n")["network"]}, "20%")
    assert [(row.labels["day"], row.n) for row in rows] == [("Mon", 1), ("Wed", 3), ("Thu", 4)]
    assert rows[0].estimate == 0
    assert "line 3: a row with an empty cell" in rows.slips[0]
    assert "line 6: a row that sums up the others" in rows.slips[0]
    assert "times.csv, line 3 and 1 more: a row with no talk is left out" in shown


@pytest.mark.parametrize(
    ("text", "arrivals", "service", "unit"),
    [
        ("calls_per_hour,handle_minutes\n30,1.5\n", "calls_per_hour", "handle_minutes", "min"),
        ("calls_per_hour,handle_minutes\n30,1.5\n", "calls_per_hour", "handle_minutes", None),
        ("calls_per_hour,t\n30,1.5\n", "calls_per_hour/60", {"mean": "t"}, "min"),
        ("offered,handle_seconds\n15,90\n", "offered per 30min", "handle_seconds", "s"),
        ("Hits/min,Talk Time (AVG)\n0.5,0:01:30\n", "Hits/min", "Talk Time (AVG)", None),
        ("Requests/h,50%\n30,90\n", "Requests/h", {"mean": "50%"}, "s"),
        ("# calls (per h),took (s)\n30,90\n", "calls", "took (s)", None),
    ],
)
def test_a_column_is_read_in_the_unit_of_its_heading(text, arrivals, service, unit):
    saved(text)
    keys = job(arrivals=arrivals, service=service, servers=1)
    assert dynis.check(keys, time_unit=unit)[0].loads == pytest.approx([0.75])


def test_an_average_may_be_a_case_of_its_own():
    saved("scenario,calls (per hour)\nquiet,5\npeak,15\naverage,10\n")
    assert [row.exact for row in dynis.solve_job(job(servers=1))] == pytest.approx([60, 540, 180])


BUCKETS = {"0.002": 0, "0.005": 500, "0.008": 900, "0.02": 990, "+Inf": 1000}
SERIES = [("get", le, count) for le, count in BUCKETS.items()] + [("put", le, 7) for le in BUCKETS]
RESULT = [{"metric": {"op": op, "le": le}, "value": [1.8e9, str(x)]} for op, le, x in SERIES]


@pytest.mark.parametrize(
    "text",
    [
        "# TYPE t_seconds histogram\n"
        + "".join(f't_seconds_bucket{{op="{op}",le="{le}"}} {x}\n' for op, le, x in SERIES)
        + 't_seconds_sum{op="get"} 6.1\n',
        json.dumps({"status": "success", "data": {"result": RESULT}}),
        json.dumps({"data": {"result": RESULT}}, indent=1),
        f"op,{','.join(BUCKETS)}\nget,0,500,900,990,1000\nput,7,7,7,7,7\n",
        "op,le,Value\n" + "".join(f"{op},{le},{x}\n" for op, le, x in SERIES),
    ],
)
def test_each_form_of_prometheus_buckets_gives_one_law(text):
    points = {"min": "2ms", "p50": "5ms", "p90": "8ms", "p99": "20ms", "max": "60ms"}
    keys = {"file": saved(text), "unit": "s", "max": "60ms"}
    assert law_of({"histogram": keys | {"where": {"op": "get"}}}) == law_of({"percentiles": points})
    with pytest.raises(dynis.JobError, match=r"as in where: \{op: 'get'\}"):
        law_of({"histogram": keys})


def test_percentiles_buckets_and_a_spectrum_give_one_law():
    points = {"min": "2ms", "p50": "5ms", "p90": "8ms", "p99": "20ms", "max": "60ms"}
    law = law_of({"percentiles": points})
    rows = zip([2, 5, 8, 20, 60], [0, 0.5, 0.9, 0.99, 1], strict=True)
    spectrum = "  Value  Percentile\n\n" + "".join(f"  {a}.000  {b}\n" for a, b in rows) + "#[Mean]"
    assert law_of({"percentiles": {"file": saved(spectrum), "unit": "ms"}}) == law
    buckets = saved("le,count\n+Inf,1000\n0.002,0\n0.005,500\n0.008,900\n0.02,990\n")
    assert law_of({"histogram": {"file": buckets, "unit": "s", "max": "60ms"}}) == law
    with pytest.raises(dynis.JobError, match="Give the longest as `max`"):
        law_of({"histogram": buckets})
    with pytest.raises(dynis.JobError, match=r"line 3: the counts fall.*weight"):
        law_of({"histogram": saved("ms,requests\n5,900\n10,90\n")})
    with pytest.raises(dynis.JobError, match="max: it is required"):
        law_of({"percentiles": {"p50": "1s"}})
    times = np.linspace(0, 0.06, 60_001)
    assert law.survival(np.array([0.0065, 0.04])) == pytest.approx([0.05**0.5, 0.005])
    assert law.passed_with(np.array([0.05**0.5, 0.005])) == pytest.approx([0.0065, 0.04])
    assert law.mean == pytest.approx(np.trapezoid(law.survival(times), times), rel=1e-6)


def test_a_triangular_time_in_several_units():
    law = law_of({"triangular": ["2 min 15 s", "5min", "1h30min"]})
    assert law.numbers == (135, 300, 5400)
    assert law.scv * law.mean**2 == pytest.approx(law._scipy.var())


def test_a_large_file_is_stored_compactly_with_its_longest_times():
    times = np.random.default_rng(1).lognormal(0, 1, 150_000).round(6)
    np.savetxt("sheet.csv", times, "%.6f")
    job = read_job(job_with({"empirical": "sheet.csv"}))
    law = read_job(job.record()).problem(1).network.nodes[0].service.true
    assert law == job.problem(1).network.nodes[0].service.true
    assert len(law.numbers) < 4000
    assert law.numbers[-1000:] == tuple(np.sort(times)[-1000:])
    assert (law.mean, law.scv) == pytest.approx(
        (times.mean(), times.var() / times.mean() ** 2), 1e-5
    )


def test_input_past_a_limit_is_refused_before_it_is_read():
    with pytest.raises(dynis.JobError, match="limit of 5,000,000"):
        read_times(saved("1\n" * 5_100_000))
    with Path("sheet.csv").open("wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(dynis.JobError, match="limit of 1,024 MiB"):
        read_times("sheet.csv")
    with pytest.raises(dynis.JobError, match="limits are 1,000 points"):
        read_job(job_with(1, parameters={f"x{k}": "1..1000" for k in range(31)}))


@given(
    FILES,
    st.sampled_from(["histogram", "percentiles"]),
    st.sampled_from(["", "le,n\n", "Value Percentile\n"]),
)
def test_any_table_of_points_is_read_or_refused(content, law, headings):
    Path("sheet.csv").write_bytes(headings.encode() + content)
    try:
        assert law_of({law: "sheet.csv"}).mean > 0
    except dynis.JobError as error:
        assert error.field


def test_max_does_not_stretch_a_bucket_with_a_bound():
    keys = {"file": saved("le,count\n1,5\n2,10\n4,10\n+Inf,10\n"), "unit": "s"}
    assert law_of({"histogram": keys | {"max": "60s"}}) == law_of({"histogram": keys})
    tighter = law_of({"histogram": keys | {"max": "1500ms"}})
    assert tighter == law_of({"percentiles": {"p50": "1s", "max": "1500ms"}})


def test_the_series_that_where_lists_are_added_up():
    text = "code,le,count\n200,1,5\n200,2,6\n500,1,0\n500,2,4\n404,1,9\n404,3,9\n"
    keys = {"file": saved(text), "unit": "s"}
    both = law_of({"histogram": keys | {"where": {"code": [200, 500]}}})
    assert both == law_of({"percentiles": {"p50": "1s", "max": "2s"}})
    with pytest.raises(dynis.JobError, match="must have the same bounds"):
        law_of({"histogram": keys | {"where": {"code": [200, 404]}}})
