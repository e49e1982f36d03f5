"""Labels and rules, scored against SUMO's own routes and network. The network is read here without sumolib."""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise, permutations
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

LINE_WITHIN = 2.0  # m
FEWEST_TRACKS = 3  # of a route that was driven at all


def shape(element):
    return np.array([point.split(",")[:2] for point in element.get("shape").split()], dtype=float)


class Network:
    def __init__(self, path):
        root = ElementTree.parse(path).getroot()
        self.lanes = {lane.get("id"): shape(lane) for lane in root.iter("lane")}
        self.nodes = {node.get("id"): node for node in root.iter("junction")}
        self.ends_at = {edge.get("id"): edge.get("to") for edge in root.iter("edge")}
        self.phases = {each.get("id"): [phase.get("state") for phase in each] for each in root.iter("tlLogic")}
        connections = list(root.iter("connection"))
        onward = {f"{each.get('from')}_{each.get('fromLane')}": each.get("via") for each in connections}
        self.links = defaultdict(list)  # by two edges: each connection, with its index at the junction
        for each in connections:
            if not each.get("from").startswith(":"):
                last = onward[each.get("via")] or each.get("via")
                index = self.nodes[self.ends_at[each.get("from")]].get("intLanes").split().index(last)
                self.links[each.get("from"), each.get("to")].append((index, each))

    def _bit(self, key, link, index, other):
        return self.nodes[self.ends_at[link[0]]].findall("request")[index].get(key)[::-1][other] == "1"

    def are_foes(self, link, other):
        return any(self._bit("foes", link, index, its) for index, _ in self.links[link] for its, _ in self.links[other])

    def gives_way(self, link, other):
        if self.nodes[self.ends_at[link[0]]].get("type") == "allway_stop":
            return False
        for index, connection in self.links[link]:
            for its, foe in self.links[other]:
                lights = (int(each.get("linkIndex", 0)) for each in (connection, foe))
                shown = list(
                    zip(
                        *([state[index] for state in self.phases.get(connection.get("tl"), [])] for index in lights),
                        strict=True,
                    )
                )
                together = not shown or ("g", "G") in shown or ("g", "g") in shown
                if together and self._bit("response", link, index, its):
                    return True
        return False

    def forward(self, edge):
        step = np.diff(self.lanes[f"{edge}_0"][-2:], axis=0)[0]
        return step / np.hypot(*step)

    def control(self, edge):
        entering = [link for link in self.links if link[0] == edge]
        node = self.nodes[self.ends_at[edge]]
        states = {each.get("state") for link in entering for _, each in self.links[link]}
        if node.get("type") in ("traffic_light", "allway_stop") or states == {"s"}:
            return {"traffic_light": "signal", "allway_stop": "all-way stop"}.get(node.get("type"), "stop")
        for link in entering:  # waiting to turn across oncoming traffic does not make a road a minor one
            for other in list(self.links):
                if other[0] != edge and self.ends_at[other[0]] == node.get("id") and self.gives_way(link, other):
                    oncoming = self.forward(edge) @ self.forward(other[0]) < np.cos(np.radians(135))
                    if not oncoming or self.links[link][0][1].get("dir") == "s":
                        return "yield"
        return "priority"

    def place(self, link):
        return self.lanes[self.links[link][0][1].get("via")].mean(axis=0)


@dataclass
class RuleScore:
    counts: Counter = field(default_factory=Counter)
    faults: list = field(default_factory=list)

    def add(self, what, right, fault):
        self.counts.update({what: 1, f"{what} right": bool(right)})
        self.faults += [] if right else [f"{what}: {fault}"]


class Truth:
    def __init__(self, folder, labels):
        """`labels` is the file that `gpmpc inspect --labels` wrote."""
        truth = json.loads((folder / "truth.json").read_text())
        self.shape, self.routes, self.network = truth["shape"], truth["routes"], Network(folder / "net.xml")
        tracks = pd.DataFrame(truth["tracks"], columns=["file", "track_id", "flow", "uncut"])
        tracks = tracks.merge(pd.read_csv(labels, dtype=str), how="left", on=["file", "track_id"])
        uncut = tracks[tracks.uncut]
        table = pd.crosstab(uncut.flow, uncut.approach + ":" + uncut.intention)
        flows, names = linear_sum_assignment(-table.to_numpy())  # one name for each route, and one route for each name
        self.names = {table.index[flow]: table.columns[name] for flow, name in zip(flows, names, strict=True)}
        self.driven = [flow for flow, count in uncut.flow.value_counts().items() if count >= FEWEST_TRACKS]
        labelled = uncut.dropna()
        road = labelled.flow.str.partition("-")[0]
        one_approach = labelled.approach == road.map(labelled.groupby(road).approach.agg(lambda each: each.mode()[0]))
        agreeing = (labelled.approach + ":" + labelled.intention == labelled.flow.map(self.names)) & one_approach
        self.uncut, self.labelled, self.agreeing = len(uncut), len(labelled), int(agreeing.sum())

    def score(self, rules):
        """`rules` are a project's settings."""
        score, net = RuleScore(), self.network
        # A route with a few cut tracks may get rules too, and those are scored like any other.
        flows = list(
            dict.fromkeys([*self.driven, *(flow for flow, name in self.names.items() if name in rules.movements)])
        )
        links = {flow: list(pairwise(self.routes[flow])) for flow in flows}
        first_edges, priorities, met = defaultdict(Counter), [], defaultdict(list)
        for flow, other in permutations(flows, 2):
            for link, its in ((a, b) for a in links[flow] for b in links[other] if a[0] != b[0]):
                if net.ends_at[link[0]] == net.ends_at[its[0]] and flow.partition("-")[0] != other.partition("-")[0]:
                    met[flow] += [link] * net.are_foes(link, its)
                    if net.gives_way(its, link) and not net.gives_way(link, its):
                        priorities.append((flow, other, net.place(its)))
        for flow in flows:
            if edge := next(
                (
                    link[0]
                    for link in links[flow]
                    if any(link[0] == each[0] for met_links in met.values() for each in met_links)
                ),
                None,
            ):
                first_edges[flow.partition("-")[0]][edge] += 1
        for road, edges in first_edges.items():
            self._score_approach(score, rules, road, edges.most_common(1)[0][0])
        self._score_priorities(score, rules, priorities)
        return score

    def _score_approach(self, score, rules, road, edge):
        name = next((name.partition(":")[0] for flow, name in self.names.items() if flow.startswith(f"{road}-")), None)
        rule, control = rules.approaches.get(name), self.network.control(edge)
        score.add("controls", rule and rule.control == control, f"{name} is {control}, not {rule and rule.control}")
        if control != "priority":  # a road with priority has no line
            error = np.inf
            if rule and rule.stop_line:
                ends = np.array(
                    [points[-1] for lane, points in self.network.lanes.items() if lane.rpartition("_")[0] == edge]
                )
                line = np.linspace(*rule.stop_line, 200)
                error = np.linalg.norm(ends[:, None] - line, axis=2).min(axis=1).mean()
            score.add("stop lines", error <= LINE_WITHIN, f"{name}'s is {error:.1f} m off")

    def _score_priorities(self, score, rules, priorities):
        def places(name, other):
            """At which it is said to give way; None for everywhere."""
            listed = rules.movements[name].gives_way_to if name in rules.movements else []
            return [each.at for each in listed if each.to == other]

        true = defaultdict(list)
        for flow, other, place in priorities:
            true[self.names.get(flow, flow), self.names.get(other, other)].append(place)

        def whose(first, second, at):
            """The true priority between two movements that is nearest to a place."""
            both = [
                (np.hypot(*(place - at)), pair)
                for pair in ((first, second), (second, first))
                for place in true.get(pair, [])
            ]
            return min(both, default=(0, None))[1]

        claims = defaultdict(list)
        for first, second in permutations(rules.movements, 2):
            against = places(first, second)
            for at in places(second, first):
                if at is None and not against:
                    claims[first, second].append(None)
                    score.add(
                        "claims", (first, second) in true and (second, first) not in true, f"{first} over {second}"
                    )
                elif at is None and None not in against:  # everywhere but at some places
                    rest = [
                        each
                        for each in true.get((first, second), [])
                        if all(np.hypot(*(each - other)) > 12 for other in against)
                    ]
                    claims[first, second] += rest
                    unlisted = len(true.get((second, first), [])) > len(against)
                    score.add("claims", rest and not unlisted, f"{first} over {second}, but at {against}")
                elif at is not None and rules.has_priority(first, second, at):
                    claims[first, second].append(at)
                    score.add("claims", whose(first, second, at) == (first, second), f"{first} over {second} at {at}")
        for pair, true_places in true.items():
            for place in true_places:
                found = any(at is None or np.hypot(*(place - at)) < 20 for at in claims[pair])
                score.add("priorities", found, f"{pair[0]} over {pair[1]} was not found")
