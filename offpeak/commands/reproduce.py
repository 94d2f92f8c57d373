"""`offpeak reproduce`: the paper's evaluation, with a report."""

from __future__ import annotations

from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path

import click

from offpeak import output
from offpeak.studies.evaluation.claims import claims, remarks
from offpeak.studies.evaluation.logbook import Logbook
from offpeak.studies.evaluation.report import REPORT, write_report
from offpeak.studies.evaluation.results import Results
from offpeak.studies.evaluation.runs import QUICK, Design, measure
from offpeak.studies.workers import run_all
from topology.errors import InputError

EPILOG = """\b
Examples:
  offpeak reproduce --quick --out study
  offpeak reproduce --out study --jobs 4
  offpeak reproduce --out study --instances 100 --scheduler tcp://127.0.0.1:8786
"""


@click.command("reproduce", epilog=EPILOG)
@click.option("-o", "--out", required=True, metavar="DIR", help="For the report, plots and CSV.")
@click.option("--quick", is_flag=True, help="3 instances and 3 ratios, in place of 10 and 9.")
@click.option("--instances", type=click.IntRange(2, 1000), metavar="N", help="Instances a point.")
@click.option("--seed", default=0, show_default=True, help="Seed of the first instance.")
@click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Processes. [default: every core]",
)
@click.option("--scheduler", metavar="ADDRESS", help="Plan on this Dask cluster.")
@click.option("--fresh", is_flag=True, help="Plan everything again, and do not resume.")
@output.json_option
def command(
    out: str,
    quick: bool,
    instances: int | None,
    seed: int,
    jobs: int | None,
    scheduler: str | None,
    fresh: bool,
    as_json: bool,
) -> None:
    """Redo Figures 1a to 1e of Ghazisaeedi and Huang, and say which of their findings held.

    After an interruption, the same command resumes.
    """
    if jobs and scheduler:
        raise click.UsageError("give --jobs or --scheduler, not both")
    design = QUICK if quick else Design()
    design = replace(design, seeds=tuple(range(seed, seed + (instances or len(design.seeds)))))
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the directory {out}: {error.strerror}") from None
    logbook = Logbook(folder / "runs.jsonl", fresh=fresh)
    resumed = _complete(design, logbook, jobs, scheduler)
    results = Results(design, logbook.outcomes)
    write_report(results, folder)
    if as_json:
        output.print_json(
            {
                "version": 1,
                "report": str(folder / REPORT),
                "plans": len(design.runs()),
                "resumed": resumed,
                "claims": [asdict(claim) for claim in claims(results)],
                "remarks": remarks(results),
            }
        )
        return
    rows = ((claim.figure, claim.claim, claim.verdict) for claim in claims(results))
    output.print_table(("Figure", "The paper's finding", "Verdict"), rows)
    output.say()
    output.say(f"The numbers and plots are in {folder / REPORT}")


def _complete(design: Design, logbook: Logbook, jobs: int | None, scheduler: str | None) -> int:
    """Make the plans that the logbook lacks, and return how many it had."""
    runs = design.runs()
    missing = [run for run in runs if run not in logbook.outcomes]
    if done := len(runs) - len(missing):
        output.note(f"resuming: {done:,} of {len(runs):,} plans are done (--fresh redoes them)")
    finished = run_all(measure, missing, processes=jobs, scheduler=scheduler)
    try:
        with closing(finished), output.progress("planning", len(missing)) as step:
            for run, outcome in finished:
                logbook.add(run, outcome)
                step()
    except KeyboardInterrupt:
        output.note("interrupted; the same command resumes")
        raise
    return done
