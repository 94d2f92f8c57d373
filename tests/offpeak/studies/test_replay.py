import csv
import json
import random
from importlib import resources

import pytest

from offpeak.cli import main
from offpeak.studies.replay import stepping
from offpeak.studies.replay.series import Sample
from offpeak.studies.replay.summary import summarise, timeline_csv
from topology.formats.scenario import from_document

MONDAY = 1_704_067_200
EXAMPLES = resources.files("offpeak.examples")
CAMPUS = ["replay", str(EXAMPLES / "campus.yaml"), "--series", str(EXAMPLES / "campus-day.csv")]

# By day x and y have a path each; at night both go by `north`, and `south` saves 100 + 2 * 2 W.
DIAMOND = from_document(
    {
        "switches": [
            {"id": name, "power_w": watts}
            for name, watts in (("=a", 50), ("z", 50), ("north", 90), ("south", 100))
        ],
        "links": [
            {"a": end, "b": middle, "capacity_mbps": 100}
            for middle in ("north", "south")
            for end in ("=a", "z")
        ],
        "virtual_networks": [
            {
                "id": "red",
                "links": [
                    {"id": name, "src": "=a", "dst": "z", "peak_mbps": 90, "offpeak_mbps": 10}
                    | {"path": ["=a", middle, "z"]}
                    for name, middle in (("x", "north"), ("y", "south"))
                ],
            }
        ],
        "policy": {"never_sleep": ["north"], "method": "paper"},
    }
)
QUIET, BUSY = (10, 10), (80, 80)


def run(*hours, **settings):
    samples = [Sample(MONDAY + 3600 * n, 3600, {"x": x, "y": y}) for n, (x, y) in enumerate(hours)]
    return stepping.replay(DIAMOND, samples, stepping.replay_policy(DIAMOND, settings))


def modes(replay):
    return "".join("!" if i.spike else "z" if i.asleep else "." for i in replay.intervals)


def test_the_totals_are_what_one_works_out_by_hand():
    replay = run(BUSY, QUIET, QUIET, QUIET, QUIET)
    assert modes(replay) == "..zzz"
    expected = {
        "intervals": 5,
        "kwh_before": 5 * 0.298,
        "kwh_after": 5 * 0.298 - 3 * 0.104,
        "kwh_idle_only": 5 * 0.298,
        "kwh_saved_ports": 3 * 0.004,
        "kwh_saved_chassis": 3 * 0.1,
        "cost_saved": 0.312 * 0.5,
        "co2_kg_saved": 0.312 * 0.4,
        "transitions": 1,
        "moves": 1,
        "max_utilisation": 0.8,
        "max_utilisation_asleep": 0.2,
        "overloaded_intervals": 0,
    }
    totals = summarise(replay, price=0.5, co2_g=400)
    assert {key: totals[key] for key in expected} == pytest.approx(expected)


def test_the_interval_in_which_a_spike_arrives_is_overloaded_and_saves_nothing():
    replay = run(QUIET, QUIET, BUSY, BUSY)
    totals = summarise(replay)
    assert modes(replay) == ".z!."
    assert totals["overloads"] == [
        {"time_s": 7200, "where": "=a-north from =a", "utilisation": 1.6, "by_sleep": True}
    ]
    assert totals["kwh_saved"] == pytest.approx(0.104)
    assert (totals["transitions"], totals["spike_wakes"], totals["moves"]) == (2, 1, 2)
    assert totals["events"][-1]["reason"] == "x at 80 Mb/s, planned 10"


def test_overloads_that_the_peak_mapping_has_too_are_told_apart():
    totals = summarise(run((120, 0), QUIET, (120, 5), QUIET, QUIET, (5, 120)))
    assert [overload["by_sleep"] for overload in totals["overloads"]] == [False, False, True]
    assert (totals["overloaded_by_sleep"], totals["overloaded_anyway"]) == (1, 2)


def test_a_link_that_is_exactly_full_is_not_overloaded():
    assert summarise(run(QUIET, (33.3, 66.7)))["overloaded_intervals"] == 0


def test_plans_keep_the_controllers_share_of_each_link_free():
    assert summarise(run((40, 40), (40, 40)))["kwh_saved"] > 0
    assert summarise(run((41, 41), (41, 41)))["kwh_saved"] == 0


@pytest.mark.parametrize("seed", range(5))
def test_nothing_that_comes_later_changes_a_decision_or_a_plan(seed, monkeypatch):
    rng, planned, make_plan = random.Random(seed), [], stepping.make_plan

    def spy(scenario, policy):
        planned[-1].append([link.offpeak_mbps for link in scenario.virtual_links])
        return make_plan(scenario, policy)

    monkeypatch.setattr(stepping, "make_plan", spy)
    hours = [(rng.uniform(0, 70), rng.uniform(0, 70)) for _ in range(24)]
    for known in range(1, len(hours)):
        seen = []
        for future in ([(0, 0)], [(500, 500)]):
            planned.append([])
            replay = run(*hours[:known], *future, spike_backoff_s=0)
            events = [event for event in replay.events if event.time <= MONDAY + 3600 * known]
            seen.append((events, planned[-1], [interval.asleep for interval in replay.intervals]))
        assert seen[0] == seen[1]
    nights = [tuple(demands) for demands in planned[-1] if any(demands)]
    assert nights
    assert set(nights) <= set(hours)


def test_a_schedule_plans_from_declared_demands_and_wakes_in_time():
    night = {"schedule": {"sleep": "01:00", "wake": "04:30"}}
    assert modes(run(*[QUIET] * 6, **night)) == ".zzz.."
    assert modes(run(*[(20, 20)] * 3, **night)) == ".!."


def test_a_night_with_no_plan_is_counted_and_stays_awake():
    replay = run((0, 105), (0, 105), auto_sleep_below=0.7)
    totals = summarise(replay)
    assert (modes(replay), totals["failed_plans"], totals["transitions"]) == ("..", 1, 0)


def test_a_name_is_no_formula_in_the_csv():
    rows = list(csv.DictReader(timeline_csv(run(BUSY, QUIET, QUIET)).splitlines()))
    assert [row["power_w"] for row in rows] == ["298.0", "298.0", "194.0"]
    assert rows[0]["fullest"] == "'=a-north from =a"


def test_the_command_writes_json_a_plot_and_a_table_of_intervals(tmp_path, capsys):
    plot, table = tmp_path / "day.png", tmp_path / "day.csv"
    clock = ["--schedule", "22:00-06:00", "--timezone", "Asia/Tokyo", "--start", "2024-03-04 12:00"]
    assert main([*CAMPUS, *clock, "--json", "--plot", str(plot), "--csv", str(table)]) == 0
    events = json.loads(capsys.readouterr().out)["events"]
    assert [(round(e["time_s"] / 60), e["cause"]) for e in events] == [
        (600, "auto"),
        (860, "spike"),
        (900, "auto"),
        (1080, "auto"),
    ]
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert len(table.read_text().splitlines()) == 73


def test_a_replay_that_never_sleeps_says_why(capsys):
    assert main([*CAMPUS, "--set", "auto_sleep_below=0.01"]) == 0
    assert "never stayed below 1% of the peak" in capsys.readouterr().out


def test_a_bare_topology_takes_its_virtual_links_from_the_columns(tmp_path, capsys):
    cables = [{"a": a, "b": b} for a, b in ("ab", "bc", "ca")]
    ring = {"switches": [{"id": name} for name in "abc"], "links": cables}
    (tmp_path / "ring.json").write_text(json.dumps(ring))
    (tmp_path / "day.csv").write_text("hour,a>b,b-c,c->a\n0,90,90,90\n1,9,9,9\n2,9,9,9\n")
    files = [str(tmp_path / "ring.json"), "--series", str(tmp_path / "day.csv")]
    assert main(["replay", *files, "--remap", "any", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["kwh_saved_ports"] == pytest.approx(0.002)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--schedule 22-6", "--schedule: expected times as in 23:00-06:00"),
        ("--timezone Mars/Olympus", "--timezone: expected a name"),
        ("--start yesterday", "--start: expected a time"),
        ("--set spike_facter=2", "did you mean 'spike_factor'"),
        ("--set spike_factor=0", "spike_factor"),
        ("--price nan", "expected a number"),
        ("--plot day.bmp", "ends in .png, .svg or .pdf"),
        ("--csv missing/day.csv", "no such directory"),
        ("--never-sleep s99 --set auto_sleep_below=0.01", "s99"),
    ],
)
def test_bad_flags_are_refused(capsys, flags, message):
    assert main([*CAMPUS, *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_on_a_real_week_the_defaults_sleep_each_night_and_overload_nothing(reference, capsys):
    folder = reference / "data" / "abilene"
    files = [str(folder / "abilene.yaml"), "--series", str(folder / "week1.csv")]
    assert main(["replay", *files, "--method", "paper", "--json"]) == 0
    totals = json.loads(capsys.readouterr().out)
    assert (totals["intervals"], totals["overloaded_intervals"]) == (2016, 0)
    assert 10 <= totals["transitions"] <= 16
    assert totals["kwh_saved_chassis"] == 0 < totals["kwh_saved_ports"]
