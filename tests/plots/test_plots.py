"""The pictures, read back from their figures."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from small_jobs import AWKWARD_NAMES, MEASURES, desk_job
from support import CAUSES, JOBS, TANDEM, command

import dynis_ray as dynis


def store(folder, job, **keys):
    return dynis.run(job, folder, backend="threads", **keys)


def panel(folders, kind="probability"):
    (axes,) = dynis.plot(folders, "picture.svg", [kind]).axes
    return axes


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def line(axes, label):
    (found,) = (each for each in axes.lines if each.get_label().endswith(label))
    return found


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
def test_every_measure_solved_and_sampled(measure):
    solved = store("solved", desk_job(measure, method="exact", n=[4, 6]))
    (sampled,) = store("sampled", desk_job(measure, method="guided", n=6))
    (alone,) = dynis.plot("solved").axes
    assert line(alone, "exact").get_ydata().tolist() == [row.log10_estimate for row in solved]
    probability, ratio, convergence, variance = dynis.plot(["solved", "sampled"], "all.png").axes
    over = sampled.estimate / solved[1].estimate
    assert any(over == pytest.approx(y) for each in ratio.lines for y in each.get_ydata())
    assert line(probability, "guided").get_ydata().tolist() == [sampled.log10_estimate]
    assert convergence.lines[0].get_xydata()[-1] == pytest.approx([sampled.replications, 1])
    assert line(variance, "guided").get_ydata().tolist() == [sampled.relative_variance]
    queue = line(panel("solved", "story"), "node desk").get_ydata()
    assert queue[0] < queue[-1] <= 6


def test_the_kinds_of_panel_can_be_imported():
    from dynis_ray.plots import PANELS, plot

    assert plot is dynis.plot
    assert set(PANELS) >= {"probability", "convergence", "variance", "regions", "story"}


def test_the_story_shows_the_node_that_fills():
    nodes = {"fast": {"arrivals": 1, "service": 9, "to": "slow"}, "slow": {"service": 2}}
    store("out", {"network": {"nodes": nodes}, "n": 20, "method": "exact"})
    axes = panel("out", "story")
    fast, slow = (line(axes, name).get_ydata() for name in nodes)
    assert fast.max() < 2
    assert slow[-1] > 17


def test_warned_points_are_ringed_and_never_anchor_the_slope():
    job = {"network": TANDEM, "seed": 1}
    (sound,) = store("sound", job, n=2000, method="reversal")
    (warned,) = store("warned", job, n=2100, method="static", replications=200)
    assert warned.warnings
    axes = panel(["sound", "warned"])
    assert line(axes, "has a warning").get_xydata().tolist() == [[2100, warned.log10_estimate]]
    slope = line(axes, "slope for large n").get_ydata()
    assert slope == pytest.approx(sound.log10_estimate - np.array([0, 100]) * math.log10(4.5))


def test_a_single_point_gets_whole_ticks():
    store("out", desk_job("loss", method="exact", n=7))
    axes = panel("out")
    assert axes.get_xticks().tolist() == [7]
    low, high = axes.get_ylim()
    ticks = [tick for tick in axes.get_yticks() if low <= tick <= high]
    assert len(ticks) >= 2
    assert ticks == [round(tick) for tick in ticks]


def test_equal_points_do_not_hide_each_other():
    for folder in ("one", "two"):
        store(folder, desk_job("loss", method="exact", n=7))
    axes = panel(["one", "two"])
    one, two = (line(axes, f"({folder})") for folder in ("one", "two"))
    assert one.get_xdata().tolist() == two.get_xdata().tolist() == [7]
    assert (two.get_fillstyle(), two.get_markersize() > one.get_markersize()) == ("none", True)
    assert one.get_marker() != two.get_marker()


def test_an_interval_from_zero_ends_in_an_arrow():
    seen, unseen = store("out", JOBS / "table2.yaml", method="crude", n=[4, 30])
    assert seen.hits
    assert not unseen.hits
    axes = panel("out")
    (arrow,) = (each for each in axes.lines if each.get_marker() == "v")
    assert arrow.get_xdata().tolist() == [30]
    assert axes.get_ylim()[0] < arrow.get_ydata()[0] < unseen.log10_ci_high - 1


def test_names_stay_text():
    names = list(AWKWARD_NAMES)
    for group in (names[:4], names[4:]):  # a story names at most five nodes
        nodes = {name: {"arrivals": 1, "service": 9, "capacity": 3} for name in group}
        store(group[0], {"network": {"nodes": nodes}, "measure": "tail", "n": 3, "method": "exact"})
        axes = panel(group[0], "story")
        assert legend(axes)[: len(group)] == [f"node {name}" for name in group]
        assert not any(text.get_parse_math() for text in axes.get_legend().get_texts())
    for k, name in enumerate(names):
        store(f"run{k}", desk_job("loss", method="exact", n=4, name=name))
    assert legend(panel([f"run{k}" for k in range(len(names))])) == [f"{x}: exact" for x in names]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--out", "mock://key:secret@bucket/a.png"), "--out: .* not to a URI"),
        (("--out", "file:///a.png"), "--out: .* not to a URI"),
        (("--out", "a.docx"), "--out: .*.png"),
        (("--out", "a.png", "--kind", "pie"), "kind: 'pie' is not one of"),
        (("--out", "a.png", "--kind", "variance"), "kind: .* simulated"),
    ],
)
def test_refusals(arguments, message):
    store("out", desk_job("loss", method="exact", n=4))
    result = command("plot", "out", *arguments)
    assert result.exit_code == 2
    assert re.search(f"Error: {message}", result.stderr)
    assert "secret" not in result.output
    assert [path.name for path in Path().iterdir()] == ["out"]


def test_names_that_the_default_font_lacks(recwarn):
    node = {"arrivals": 1, "service": 2, "capacity": 12}
    dynis.run({"name": "窓口", "network": {"nodes": {"受付": node}}, "measure": "loss"}, "out")
    figure = dynis.plot("out", "out.png", ["probability", "story"])
    legend = [text.get_text() for text in figure.axes[1].get_legend().get_texts()]
    assert legend[0] in ("node 受付", "node [53D7][4ED8]")
    assert not [warning for warning in recwarn if "Glyph" in str(warning.message)]


def test_the_story_is_of_the_leading_cause():
    dynis.run(CAUSES[6]["job"], "out")
    (axes,) = dynis.plot("out", kinds=["story"]).axes
    assert re.search(r"9\d%: at node q1 after an outage of q3", axes.get_title())
    levels = [
        line.get_ydata()[0]
        for line in axes.lines
        if line.get_linestyle() == "--" and len(line.get_ydata())
    ]
    assert levels == [20, 6, 6]
    assert axes.lines[4].get_ydata()[-1] > 5  # the last node is nearly full


def sheet(text, **keys):
    Path("rows.csv").write_text(text, "utf-8")
    desk = {"arrivals": "calls", "service": "30min"} | keys
    job = {"parameters": "rows.csv", "network": {"nodes": {"desk": desk}}}
    return dynis.run(job, measure="waiting_time", longer_than="1h")


def test_each_row_of_a_sheet_is_named_and_one_with_no_answer_is_marked():
    (axes,) = dynis.plot(sheet("from,calls (/h)\n8:00,1\n9:00,3\n10:00,1.5"), "out.png").axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["8:00", "9:00", "10:00"]
    assert "no answer" in legend(axes)


def test_tick_labels_that_the_default_font_lacks(recwarn):
    (axes,) = dynis.plot(sheet("店,calls (/h)\n東京,1\n大阪,1.5"), "out.png").axes
    assert axes.get_xticklabels()[0].get_text() in ("東京", "[6771][4EAC]")
    assert not [warning for warning in recwarn if "Glyph" in str(warning.message)]


def test_a_format_whose_program_is_missing(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(dynis.RunError, match="pgf cannot be made here"):
        dynis.plot(sheet("from,calls (/h)\n8:00,1"), "out.pgf")
    assert not Path("out.pgf").exists()


def test_a_percentile_is_not_drawn_among_shares():
    job = {"network": {"nodes": {"a": {"arrivals": 1, "service": 2}}}, "measure": "waiting_time"}
    rows = store("run", job | {"longer_than": 20, "percentile": 99, "method": "exact"})
    axes = panel(rows)
    assert axes.get_title().startswith("Share of jobs")
    assert [y for each in axes.lines for y in each.get_ydata()] == [
        pytest.approx(math.log10(0.5 * math.exp(-20)))
    ]


def test_a_percentile_of_0_is_not_taken_for_a_row_that_was_not_run():
    desk = {"arrivals": 2, "service": 1, "servers": "n"}
    job = {"network": {"nodes": {"desk": desk}}, "measure": "waiting_time", "n": [3, 4, 5]}
    assert legend(panel(store("alone", job, percentile=90)))[-1] == "exactly 0"
    assert len(legend(panel(store("both", job, percentile=90, longer_than=1)))) == 1
