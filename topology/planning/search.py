"""The local search behind `best`: close a switch or a cable, reroute, and keep what helps."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from random import Random
from typing import Any

from topology.planning.bounds import Essentials
from topology.planning.budget import Budget
from topology.planning.night import Night
from topology.planning.rerouting import Attempt


class Search:
    """Every method leaves `night` at the best plan seen so far, and stops at `bound_uw`."""

    def __init__(self, night: Night, base: Essentials, bound_uw: int, budget: Budget) -> None:
        self.night, self.base, self.bound_uw, self.budget = night, base, bound_uw, budget
        self.rng = Random(0)

    def done(self) -> bool:
        return self.night.power_uw <= self.bound_uw or self.budget.spent()

    def descend(self) -> None:
        """Try to close each switch, then each cable, the most watts per link first."""
        night, problem = self.night, self.night.problem
        before_uw = None
        while night.power_uw != before_uw:
            before_uw = night.power_uw
            for switch in sorted(
                self._switches(), key=lambda s: -problem.switch_uw[s] / len(night.through(s))
            ):
                if night.lit[switch] and not self.done():
                    self._attempt(night.power_uw - 1, [switch], pushes=12).run()
            for cable in sorted(
                self._cables(), key=lambda c: -problem.cable_uw[c] / len(night.users[c])
            ):
                if night.users[cable] and not self.done():
                    self._attempt(night.power_uw - 1, (), [cable], pushes=4).run()
            night.forget()

    def walk(self, patience: float) -> None:
        """Make random changes, some for the worse, until `patience` in work brings no saving."""
        night, budget = self.night, self.budget
        best, routes, improved_at = night.score, list(night.routes), budget.work
        astray = 0
        while budget.work - improved_at < patience and not self.done():
            budget.work += 200
            if not self._step(best[0]):
                break
            night.forget()
            if night.power_uw < best[0]:
                improved_at = budget.work
            if night.score < best:
                best, routes = night.score, list(night.routes)
            astray = astray + 1 if night.power_uw > best[0] else 0
            if astray > 150:
                night.adopt(routes)
        night.adopt(routes)

    def _step(self, best_uw: int) -> bool:
        """Try one random change; return False if there is none to try."""
        night, problem, rng = self.night, self.night.problem, self.rng
        switches, cables = self._switches(), self._cables()
        if not switches and not cables:
            return False
        style: dict[str, Any] = {
            "pushes": rng.choice((2, 8, 30)),
            "push_cost": rng.choice((0.2, 0.6, 1.5)),
            "noise": rng.choice((0.2, 1.0)),
        }
        dice = rng.random()
        if dice < 0.05 and night.moves:
            # Undoing a move wakes what it needs, which may let two other things sleep.
            link = rng.choice(
                [n for n in self.base.free_links if night.routes[n] != problem.homes[n]]
            )
            home = problem.homes[link]
            dearest = max(problem.switch_uw[night.graph.head[arc]] for arc in home)
            if night.power_uw == best_uw and rng.random() < 0.3:
                ceiling = best_uw + 1.5 * dearest + len(home) * 2 * problem.unit_uw
                self._attempt(ceiling, **style).run(send_home=[link])
        elif switches and (dice < 0.5 or not cables):
            closed = [rng.choice(switches)]
            near = [s for link in night.relayed(closed[0])[:8] for s in self._on_route(link)]
            lift = night.through(rng.choice(near)) if near and rng.random() < 0.3 else []
            allowance = problem.switch_uw[closed[0]] * rng.choice((0.0, 0.1, 0.3))
            ceiling = max(night.power_uw, best_uw + allowance)
            self._attempt(ceiling, closed, **style).run(lift)
        else:
            cable = rng.choice(cables)
            lift = sorted(night.users[rng.choice(cables)]) if rng.random() < 0.3 else []
            ceiling = max(night.power_uw, best_uw + problem.cable_uw[cable] * (rng.random() < 0.1))
            self._attempt(ceiling, (), [cable], **style).run(lift)
        return True

    def tidy(self) -> None:
        """At no cost in power, move fewer links, and move them less far."""
        self._spare_moves()
        self._shorten()

    def _spare_moves(self) -> None:
        """Bring virtual links home wherever closing something else instead draws no more."""
        night = self.night
        before = None
        while night.score != before and not self.budget.spent():
            before = night.score
            exiles: dict[frozenset[int], list[int]] = defaultdict(list)
            for link, home in enumerate(night.problem.homes):
                if night.routes[link] != home:
                    exiles[frozenset(a >> 1 for a in home if not night.cable_awake(a >> 1))].append(
                        link
                    )
            for cables, links in sorted(exiles.items(), key=lambda item: -len(item[1])):
                if not self.budget.spent() and any(
                    not night.cable_awake(c) for c in cables
                ) == bool(cables):
                    self._exchange(links)
            night.forget()

    def _exchange(self, links: list[int]) -> None:
        """Send these links home, and try closing each thing on the detour that one of them took."""
        night, problem, link = self.night, self.night.problem, links[0]
        home = problem.homes[link]
        ours = {arc >> 1 for arc in home} | self.base.cables
        options: list[tuple[list[int], list[int]]] = [([], [])]
        options += [([s], []) for s in self._on_route(link) if s not in problem.transits[link]]
        options += [([], [arc >> 1]) for arc in night.routes[link] if arc >> 1 not in ours]
        for switches, cables in options:
            evicted = {n for s in switches for n in problem.passing[s]}
            evicted.update(n for c in cables for n in problem.crossing[c])
            uprooted = sum(night.routes[n] == problem.homes[n] for n in evicted)
            if uprooted >= len(set(links) - evicted):
                continue
            before, mark = night.score, night.mark()
            attempt = self._attempt(night.power_uw, switches, cables, pushes=4)
            if attempt.run(send_home=[link]) and night.score < before:
                return
            night.undo(mark)

    def _shorten(self) -> None:
        """Put each moved link on the shortest route that is awake and has room."""
        night, problem = self.night, self.night.problem
        for link in self.base.free_links:
            route = night.routes[link]
            if route == problem.homes[link] or self.budget.spent():
                continue
            mark, cables = night.mark(), [arc >> 1 for arc in route]
            night.put(link, ())
            shorter = night.room.shortest(problem.demands[link], out=night.lit)
            if shorter and len(shorter) < len(route):
                night.put(link, shorter)
                if all(map(night.cable_awake, cables)) or not problem.protected:
                    continue
            night.undo(mark)
        night.forget()

    def _attempt(
        self,
        ceiling_uw: float,
        switches: Collection[int] = (),
        cables: Collection[int] = (),
        **style: Any,
    ) -> Attempt:
        return Attempt(self.night, self.budget, self.rng, ceiling_uw, switches, cables, **style)

    def _switches(self) -> list[int]:
        return [s for s, lit in enumerate(self.night.lit) if lit and s not in self.base.switches]

    def _cables(self) -> list[int]:
        """Return the awake cables that the remap rule would let every user leave."""
        night, problem = self.night, self.night.problem
        return [
            cable
            for cable, users in enumerate(night.users)
            if users
            and cable not in self.base.cables
            and (
                problem.any_may_move
                or users.isdisjoint(problem.crossing[cable])
                or all(
                    night.routes[link] != problem.homes[link] for link in problem.crossing[cable]
                )
            )
        ]

    def _on_route(self, link: int) -> list[int]:
        """Return the switches on a link's route that some plan might do without."""
        heads = (self.night.graph.head[arc] for arc in self.night.routes[link])
        return [switch for switch in heads if switch not in self.base.switches]
