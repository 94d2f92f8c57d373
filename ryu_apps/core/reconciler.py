"""Makes the switches' rules match the wanted routes, make-before-break.

It keeps no memory of a transition. For each pair of hosts it compares what the switches have
confirmed with what is wanted, and takes the one next step: install the path, flip the ingress,
drain, delete the rest. So a start, a reconnect, a repair and a rollback are all the same work.
"""

from __future__ import annotations

from ryu_apps.core import rules
from ryu_apps.core.context import Context
from ryu_apps.core.datapaths import Datapaths
from ryu_apps.core.fabric import Fabric
from ryu_apps.core.mapping import Mapping
from ryu_apps.core.messages import AddRule, DeleteRule
from ryu_apps.core.rules import Pair, Placed, Route

_RETRY_S = 2.0


class Reconciler:
    """`pending` pairs are on their way; `stuck` ones wait for a switch that is lost or refuses."""

    def __init__(
        self, ctx: Context, datapaths: Datapaths, fabric: Fabric, mapping: Mapping
    ) -> None:
        self._ctx, self._datapaths, self._fabric, self._mapping = ctx, datapaths, fabric, mapping
        self.pending: set[Pair] = set()
        self.stuck: set[Pair] = set()
        self._edges_checked: set[Pair] = set()
        self._drained_at: dict[Pair, float] = {}
        self._retry_at: dict[Pair, float] = {}
        self._compiled: dict[Pair, tuple[Route, Placed, Placed]] = {}
        # Without a journal, rules that we find may serve hosts that we have yet to meet.
        grace_s = 0.0 if ctx.store.saved("switch") else ctx.timing.start_grace_s
        self._strays_kept_until = ctx.started_at + grace_s
        self._wanted_since_start: set[Pair] = set()

    def retry_now(self) -> None:
        self._retry_at.clear()
        self._datapaths.refused_pairs.clear()

    def is_installed(self, pair: Pair) -> bool:
        return bool(self._mapping.routes.get(pair)) and not (
            pair in self.pending or pair in self.stuck
        )

    def step(self) -> None:
        for pair in self._mapping.changed:
            self._drained_at.pop(pair, None)
        if self._ctx.now < self._strays_kept_until:
            self._wanted_since_start |= self._mapping.changed
        self._edges_checked -= self._mapping.changed
        work = self.pending | self.stuck | self._mapping.changed | self._datapaths.touched_pairs
        self._mapping.changed.clear()
        self._datapaths.touched_pairs.clear()
        self.pending, self.stuck = set(), set()
        for pair in sorted(work):
            if pair in self._datapaths.in_flight:
                self.pending.add(pair)
            elif pair in self._datapaths.refused_pairs:
                self._wait_to_retry(pair)
            elif self._advance(pair):
                self._drained_at.pop(pair, None)
                self._compiled.pop(pair, None)
                self._edges_checked.discard(pair)

    def _wait_to_retry(self, pair: Pair) -> None:
        self.stuck.add(pair)
        if self._ctx.now >= self._retry_at.setdefault(pair, self._ctx.now + _RETRY_S):
            del self._retry_at[pair], self._datapaths.refused_pairs[pair]

    def _advance(self, pair: Pair) -> bool:
        """Take the next step for a pair, and return whether there was none left."""
        have = self._datapaths.by_pair.get(pair, {})
        if pair not in self._mapping.routes:
            if self._ctx.now < self._strays_kept_until and pair not in self._wanted_since_start:
                self.stuck.add(pair)
                return False
            return self._delete(pair, have)
        astray = {} if pair in self._edges_checked else self._astray(pair, have)
        if astray:
            self._delete(pair, astray)
            if pair in self.pending:
                return False
        else:
            self._edges_checked.add(pair)
        route = self._mapping.routes[pair]
        if route is None:
            return not astray  # With no way to go, old rules do no harm and may still work.
        switches = [hop.dpid for hop in route.hops]
        if any(map(self._datapaths.is_lost, switches)):
            self.stuck.add(pair)
            return False
        if not all(self._datapaths[dpid].synced for dpid in switches):
            self.pending.add(pair)
            return False
        path, ingress = self._compile(route, have)
        # No packet has the new tag before the flip, so the path may go in while cables still wake.
        awake = all(self._fabric.by_id[cable].state == "awake" for cable in route.cables)
        if self._add(pair, path, have) or not awake or self._add(pair, ingress, have):
            self.pending.add(pair)
            return False
        old = {place: r for place, r in have.items() if place not in path and place not in ingress}
        if old:
            # Where no port is about to be shut, a straggler still arrives, through the controller.
            now, timing = self._ctx.now, self._ctx.timing
            drain_s = timing.drain_s if self._mapping.night else timing.wake_drain_s
            drained_at = self._drained_at.setdefault(pair, now + drain_s)
            if now < drained_at:
                self._ctx.look_again(drained_at)
                self.pending.add(pair)
                return False
        return self._delete(pair, old)

    def _astray(self, pair: Pair, have: Placed) -> Placed:
        """Return the rules that take from, or deliver to, a port where the host no longer is."""
        src, dst = self._mapping.ports_of(pair)
        return {
            (dpid, key): rule
            for (dpid, key), rule in have.items()
            if (rule.cookie != rules.PATH and (dpid, dict(rule.match).get("in_port")) != src)
            or (rule.delivers and [(dpid, port) for port in rule.outputs] != [dst])
        }

    def _add(self, pair: Pair, wanted: Placed, have: Placed) -> bool:
        missing = [(place[0], rule) for place, rule in wanted.items() if have.get(place) != rule]
        for dpid, rule in missing:
            self._datapaths.change(dpid, AddRule(rule))
            self._drained_at.pop(pair, None)
        return bool(missing)

    def _delete(self, pair: Pair, old: Placed) -> bool:
        for (dpid, _), rule in old.items():
            if self._datapaths[dpid].synced:
                self._datapaths.change(dpid, DeleteRule(rule))
        if old:
            (self.pending if pair in self._datapaths.in_flight else self.stuck).add(pair)
        return not old

    def _compile(self, route: Route, have: Placed) -> tuple[Placed, Placed]:
        """Choose a tag under which no rule of the new path would overwrite one of the old."""
        compiled = self._compiled.get(route.pair)
        if compiled is None or compiled[0] != route:
            for tag in rules.tags_for(route):
                path = rules.path_rules(route, tag)
                if all(have.get(place, rule) == rule for place, rule in path.items()):
                    break
            compiled = self._compiled[route.pair] = route, path, rules.ingress_rules(route, tag)
        return compiled[1:]
