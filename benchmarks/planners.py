"""The planners side by side: how near the optimum, how fast, and how they scale.

    python benchmarks/planners.py [--cases DIR] [--topology FILE] [--seed N] [--only PART]

Instances are drawn from seeds. `--cases` adds a folder of scenarios named small-* and large-*,
with their known watts in answers.json. Times are wall times of `make_plan`, audit included.
"""

import json
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from pathlib import Path
from statistics import mean

import click
from plain_algorithm1 import plain_algorithm_1

import offpeak
from offpeak.inputs import Inputs, read_input
from offpeak.output import print_table, progress, say
from topology import generators
from topology.planning.budget import Budget
from topology.planning.night import Night
from topology.planning.paper import algorithm_1
from topology.planning.problem import MICRO, Problem
from topology.policy import Policy

RATIOS = (0.1, 0.3, 0.5, 0.7, 0.9)
SIZES = (125, 250, 500, 1000)
SEEDED = Inputs(networks=40, network_size=8)
"""The virtual networks that a `--topology` gets, if it has none."""
PARTS = ("small", "large", "paper", "scale")


def instances(setup, seeds, cases):
    """Return {source: [(scenario, its known watts)]} for the small or the large set-up."""
    make = getattr(generators, setup)
    sources = {"seeds": [(make(seed, ratio), {}) for seed in seeds for ratio in RATIOS]}
    if cases:
        answers = json.loads((cases / "answers.json").read_text())
        names = [name for name in answers if name.startswith(setup)]
        sources["cases"] = [(offpeak.load(cases / name), answers[name]) for name in names]
    return sources


def compare(title, sources, exact_s):
    """Hold each method to the best plan known: the stated one, or any that this run finds."""
    rows = []
    for source, pairs in sources.items():
        plans = {"paper": [], "best": [], "exact": []}
        with progress(f"{title}, {source}", len(pairs)) as step:
            for scenario, _ in pairs:
                for method, made in plans.items():
                    limit = exact_s if method == "exact" else None
                    made.append(offpeak.plan(scenario, method=method, time_limit=limit))
                step()
        known = [
            min(answer.get("best_known_w", float("inf")), *(p.power_w.after for p in found))
            for (_, answer), *found in zip(pairs, *plans.values(), strict=True)
        ]
        for method, made in plans.items():
            over = [plan.power_w.after / w - 1 for plan, w in zip(made, known, strict=True)]
            seconds = [plan.seconds for plan in made]
            rows.append(
                (
                    source,
                    method,
                    f"{over.count(0)} of {len(made)}",
                    f"{mean(over):.3%} / {max(over):.3%}",
                    sum(plan.optimal for plan in made),
                    f"{mean(plan.gap for plan in made):.2%}",
                    f"{mean(seconds):.3f} / {max(seconds):.3f}",
                )
            )
    headers = ("From", "Method", "At best known", "Over it, mean / worst", "Proven", "Stated gap")
    show(f"{title} (exact may take {exact_s:g} s)", (*headers, "Seconds, mean / worst"), rows)


def bare_algorithm_1(scenario):
    """Do just what the plain version does: go from a scenario to a mapping and its watts."""
    night = Night(Problem(scenario, Policy()))
    algorithm_1(night, Budget())
    return night.power_uw / MICRO


def against_networkx(sources):
    contenders = {
        "plain, on NetworkX": plain_algorithm_1,
        "paper": bare_algorithm_1,
        "paper, with bound, reasons and audit": lambda s: (
            offpeak.plan(s, method="paper").power_w.after
        ),
    }
    rows = []
    for source, pairs in sources.items():
        watts, seconds = {}, dict.fromkeys(contenders, float("inf"))
        for _, (name, planner) in product(range(9), contenders.items()):
            started = time.perf_counter()
            watts[name] = mean(planner(scenario) for scenario, _ in pairs)
            seconds[name] = min(seconds[name], (time.perf_counter() - started) / len(pairs))
        if stated := [answer["algorithm1_w"] for _, answer in pairs if answer]:
            rows.append((source, "as stated", f"{mean(stated):.1f}", "", ""))
        for name, taken in seconds.items():
            ratio = taken / seconds["plain, on NetworkX"]
            rows.append((source, name, f"{watts[name]:.1f}", f"{taken * 1000:.2f}", f"{ratio:.2f}"))
    headers = ("From", "Version", "Mean W", "ms, fastest of 9 rounds", "Ratio")
    show("Algorithm 1 on the large set-up", headers, rows)


def measure(source, seed):
    """Plan a file, or a Waxman network of so many switches, in a process that does nothing else."""
    if isinstance(source, int):
        scenario = generators.waxman(seed, switches=source, virtual_links=10 * source, hosting=0.5)
    else:
        scenario = read_input(source, replace(SEEDED, seed=seed), need_networks=True).scenario
    best, paper = (offpeak.plan(scenario, method=method) for method in ("best", "paper"))
    return (
        getattr(source, "name", "Waxman"),
        f"{len(scenario.switches)} / {len(scenario.cables)} / {len(scenario.virtual_links)}",
        f"{paper.power_w.after:,.0f}",
        f"{paper.seconds:.2f}",
        f"{best.power_w.after:,.0f}",
        f"{best.seconds:.2f}",
        f"{best.gap:.2%}",
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    )


def scale(sources, seed):
    rows = []
    with progress("Scale", len(sources)) as step:
        for source in sources:
            # A fork server's children do not inherit this process's peak memory.
            with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
                rows.append(pool.submit(measure, source, seed).result())
            step()
    headers = ("Network", "Switches / cables / links", "paper W", "paper s", "best W", "best s")
    show("Scale", (*headers, "Stated gap", "Peak MiB"), rows)


def show(title, headers, rows):
    print_table(headers, rows, title=title)
    say()


@click.command(help=__doc__)
@click.option("--cases", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--topology", multiple=True, type=click.Path(exists=True, path_type=Path))
@click.option("--seed", default=1000, show_default=True, help="The first seed.")
@click.option(
    "--seeds",
    default=3,
    type=click.IntRange(1),
    show_default=True,
    help="Seeds of the large set-up; the small one gets ten times as many.",
)
@click.option("--exact-s", default=10.0, show_default=True, help="Time limit of exact.")
@click.option("--only", multiple=True, type=click.Choice(PARTS))
def main(cases, topology, seed, seeds, exact_s, only):
    parts = only or PARTS
    large = instances("large", range(seed, seed + seeds), cases)
    if "small" in parts:
        compare("Small set-up", instances("small", range(seed, seed + 10 * seeds), cases), exact_s)
    if "large" in parts:
        compare("Large set-up", large, exact_s)
    if "paper" in parts:
        against_networkx(large)
    if "scale" in parts:
        scale([*SIZES, *topology], seed)


if __name__ == "__main__":
    main()
