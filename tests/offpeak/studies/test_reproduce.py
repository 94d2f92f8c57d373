import csv
import json
import re
from statistics import mean

import pytest

from offpeak.cli import main
from offpeak.commands import reproduce
from offpeak.studies.evaluation import runs
from offpeak.studies.evaluation.logbook import Logbook
from topology import generators
from topology.errors import InputError

TINY = runs.Design(seeds=(0, 1), ratios=(0.1, 0.5), thresholds=(0.1, 0.6), best_time_limit=0.2)
A_RUN = runs.Run("small", 0, 0.5, "paper")


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_an_interrupted_evaluation_resumes_and_reports(tmp_path, monkeypatch, capsys):
    """Real planners, on small instances in place of the large."""
    planned = []

    def measure(run):
        if len(planned) == 20:
            planned.append(None)
            raise KeyboardInterrupt
        planned.append(run)
        return runs.measure(run)

    monkeypatch.setattr(reproduce, "QUICK", TINY)
    monkeypatch.setattr(reproduce, "measure", measure)
    monkeypatch.setattr(runs, "_instance", lambda setup, seed: generators.small(seed))
    command = ["reproduce", "--quick", "--out", str(tmp_path), "--jobs", "1", "--json"]
    assert main(command) == 130
    assert "the same command resumes" in capsys.readouterr().err
    assert not (tmp_path / "report.html").exists()

    assert main(command) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["resumed"] == 20
    assert list(filter(None, planned)) == TINY.runs()

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall(r'class="verdict [\w-]+">([^<]+)', page) == [
        claim["verdict"] for claim in printed["claims"]
    ]
    assert page.count("<img") == 5
    assert set(re.findall(r'(?:src|href)="(data:|#|.)', page)) == {"data:", "#"}
    assert {path.name for path in tmp_path.glob("fig*")} == {
        f"fig1{letter}.{kind}" for letter in "abcde" for kind in ("png", "svg", "csv")
    }
    plotted = [r for r in rows(tmp_path / "fig1a.csv") if r["series"].startswith("exact")]
    exact = [r for r in rows(tmp_path / "runs.csv") if r["method"] == "exact"]
    assert [float(r["mean"]) for r in plotted] == [
        mean(float(r["after_w"]) for r in exact if r["ratio"] == ratio) for ratio in ("0.1", "0.5")
    ]


def test_the_full_design_is_the_papers():
    paper = [run for run in runs.Design().runs() if run.method == "paper" and run.threshold == 0.6]
    assert len(paper) == 2 * 10 * 9 * 5
    assert {run.ratio for run in paper} == {0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9}


def test_a_torn_line_costs_one_run_and_no_more(tmp_path):
    path, outcome = tmp_path / "runs.jsonl", runs.measure(A_RUN)
    first, torn, later = (runs.Run("small", seed, 0.5, "paper") for seed in range(3))
    logbook = Logbook(path)
    logbook.add(first, outcome)
    logbook.add(torn, outcome)
    path.write_bytes(path.read_bytes()[:-9])
    Logbook(path).add(later, outcome)
    assert Logbook(path).outcomes == {first: outcome, later: outcome}


def test_another_versions_runs_are_neither_used_nor_lost_unasked(tmp_path):
    path = tmp_path / "runs.jsonl"
    path.write_text('{"version": 0}\n')
    with pytest.raises(InputError, match="--fresh"):
        Logbook(path)
    assert path.read_text() == '{"version": 0}\n'
    assert Logbook(path, fresh=True).outcomes == {}


def test_a_folder_that_cannot_be_made_is_refused(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["reproduce", "--out", str(tmp_path / "file")]) == 2
    assert "cannot make the directory" in capsys.readouterr().err
