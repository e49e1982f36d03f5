"""A Lanelet2 map's regulatory elements, as lines, priorities, signals and speed limits of single lanes."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import product

import numpy as np
import shapely

from gpmpc_codegen.arrays import Array, norm
from gpmpc_codegen.junction.maps.lanelet_lines import (
    continues,
    first_conflict,
    is_oncoming,
    marked,
    only_turns_across,
    placed,
)
from gpmpc_codegen.junction.maps.lanelet_signs import control_of, speed_of
from gpmpc_codegen.junction.maps.lanelets import Lanelet
from gpmpc_codegen.junction.maps.osm import Drawing, Element, Key, UnusableError
from gpmpc_codegen.junction.maps.road_map import Flaw, MapLine, Priority
from gpmpc_codegen.junction.rule_settings import Control

_READ = "traffic_light", "all_way_stop", "traffic_sign", "right_of_way", "speed_limit", "road_marking"  # in this order


class LaneletRules:
    def __init__(self, drawing: Drawing, lanelets: Sequence[Lanelet]) -> None:
        self.lines: list[MapLine] = []
        self.priorities: list[Priority] = []
        self.flaws: list[Flaw] = []
        self.signals: dict[Lanelet, str] = {}
        self.speed_limits: dict[Lanelet, float] = {}
        self._drawing, self._osm = drawing, drawing.osm
        self._directions: dict[Key, list[Lanelet]] = defaultdict(list)
        for lanelet in lanelets:
            self._directions["relation", lanelet.element.id].append(lanelet)
        self._users: dict[Key, list[Key]] = defaultdict(
            list
        )  # of each element, with the lanelets that are not for cars
        for element in self._osm.of_type("relation", "lanelet"):
            for key in element.having("regulatory_element"):
                self._users[key].append(("relation", element.id))
        self._read_elements()
        self._read_tagged_limits(lanelets)
        self._read_markings()
        controlled = {link for each in self.lines if each.control not in (None, "priority") for link in each.links}
        self.lines = [each for each in self.lines if each.control != "priority" or not each.links & controlled]
        pairs = {(each.first, each.second) for each in self.priorities}
        self.priorities = [each for each in self.priorities if (each.second, each.first) not in pairs]

    def _read_elements(self) -> None:
        for key, users in self._users.items():
            try:
                self._osm.get(key)
            except UnusableError as error:
                self._flaw(users, f"the lanelet {users[0][1]} has a regulatory element that cannot be read: {error}")
        rules = self._osm.of_type("relation", "regulatory_element")
        self._referred = {key for rule in rules if rule.tag("subtype") not in _READ for _, key in rule.members}
        rules = [each for each in rules if each.tag("subtype") in _READ]
        for rule in sorted(rules, key=lambda each: (bool(each.says("fallback")), _READ.index(each.tag("subtype")))):
            named = [*rule.having("yield"), *rule.having("right_of_way")]
            ruled = [*self._users["relation", rule.id], *named]
            if rule.says("dynamic") and rule.tag("subtype") != "traffic_light":  # a signal shows when it holds
                self._doubt(rule, ruled, "has dynamic=yes, so it is left out. Remove that tag if it always holds")
                continue
            if absent := [key[1] for key in named if key not in self._osm.elements]:
                problem = f"names the lanelet {absent[0]}, which is not in the file, so that lane's rule is unknown"
                self._doubt(rule, ruled, f"{problem}. Name the right lanelet in the map's editor")
            self._referred |= {key for _, key in rule.members}
            try:
                self._read(rule, self._users["relation", rule.id])
            except UnusableError as error:
                self._flaw(ruled, f"{_origin(rule)} cannot be read: {error}")

    def _read(self, rule: Element, users: list[Key]) -> None:
        match rule.tag("subtype"):
            case "right_of_way":
                self._right_of_way(rule)
            case "all_way_stop":
                stopping = self._facing(rule, rule.having("yield") or users)
                self._draw(rule, stopping, stopping, "all-way stop")
            case "traffic_light":
                self._traffic_light(rule, users)
            case "road_marking":
                self._road_marking(rule, users)
            case _:
                self._sign(rule, users)

    def _traffic_light(self, rule: Element, users: list[Key]) -> None:
        lanelets = self._facing(rule, users)
        self._draw(rule, lanelets, [], "signal")
        for lanelet in lanelets:
            self.signals.setdefault(lanelet, rule.id)

    def _sign(self, rule: Element, users: list[Key]) -> None:
        names = [name for name, _ in self._signs(rule)]
        if any(map(control_of, names)):
            self._draw(rule, self._facing(rule, users), [], None)
        if limit := next(filter(None, map(speed_of, names)), None):
            for lanelet in self._lanelets(users):
                self.speed_limits.setdefault(lanelet, limit)
        elif rule.tag("subtype") == "speed_limit":
            self._doubt(rule, users, "names no known speed. Give it a sign_type, such as '30 km/h'")

    def _right_of_way(self, rule: Element) -> None:
        first, second = (self._facing(rule, rule.having(role)) for role in ("right_of_way", "yield"))
        is_signed = any(control_of(name) for name, _ in self._signs(rule))
        is_for_cyclists = not first and any(key in self._osm.elements for key in rule.having("right_of_way"))
        if is_for_cyclists and not is_signed:  # or for pedestrians
            return
        drawn = marked(second, self._marks(rule.having("ref_line")), first)
        # A turn off the main road gives way to oncoming traffic, but its approach has no line to stop at.
        on_main_road = [
            each
            for each in second
            if (continues(each, first) and each not in drawn) or (not is_signed and only_turns_across(each, first))
        ]
        minor = [each for each in second if each not in on_main_road and not self._has_signal(each)]
        self._draw(rule, minor, first, None)
        self._add(rule, {each: drawn[each] for each in on_main_road if each in drawn}, None)
        if rule.says("fallback") or not second:  # a fallback says that some other rule normally decides
            return
        self._add(rule, placed([each for each in first if not self._has_signal(each)], [], second), "priority")
        for one, other in product(first, second):
            # Autoware also lists, as yielding, all that have red while this lanelet has green.
            if not (self._has_signal(one) and self._has_signal(other)) or is_oncoming(one, other):
                self.priorities.append(Priority(one.name, other.name, _origin(rule)))

    def _road_marking(self, rule: Element, users: list[Key]) -> None:
        """Autoware's painted line for certain lanes, such as the one at which a turn waits inside the junction."""
        with suppress(UnusableError):  # it carries no rule
            painted = [key for key in rule.having("refers") if self._osm.get(key).tag("type") == "stop_line"]
            self._add(rule, marked(self._facing(rule, users), self._marks(painted), []), None)

    def _read_tagged_limits(self, lanelets: Sequence[Lanelet]) -> None:
        for lanelet in lanelets:
            tags = map(lanelet.element.tag, ("speed_limit:vehicle:car", "speed_limit:vehicle", "speed_limit"))
            if limit := next(filter(None, map(speed_of, tags)), None):
                self.speed_limits.setdefault(lanelet, limit)

    def _read_markings(self) -> None:
        """The painted lines that no element refers to."""
        for way in self._osm.of_type("way", "stop_line"):
            if ("way", way.id) not in self._referred:
                with suppress(UnusableError):  # it carries no rule
                    marks = self._marks([("way", way.id)])
                    self.lines += [MapLine(each, None, frozenset(), f"its stop line {way.id}") for each in marks]

    def _draw(self, rule: Element, lanelets: list[Lanelet], others: list[Lanelet], control: Control | None) -> None:
        """Without a `control`, each lane obeys the nearest of the element's stop and yield signs."""
        marks = self._marks(rule.having("ref_line"))
        if rule.says("fallback"):
            ruled = {link for each in self.lines if each.control for link in each.links}
            lanelets = [each for each in lanelets if each.name not in ruled]
        for lanelet, points in placed(lanelets, marks, others).items():
            self._add(rule, {lanelet: points}, control or self._signed(rule, points))
        named = [*self._users["relation", rule.id], *rule.having("yield")]
        if not any(key in self._osm.elements for key in named):  # it holds for whoever crosses its line
            is_signed = any(control_of(name) for name, _ in self._signs(rule))
            for each in marks:
                marked_control = control or (self._signed(rule, each) if is_signed else None)
                self.lines.append(MapLine(each, marked_control, frozenset(), _origin(rule)))
        elif lanelets and marks and not marked(lanelets, marks, others):
            problem = "has no ref_line across its lanes, so their lines are where the junction begins"
            self._doubt(rule, [("relation", each.element.id) for each in lanelets], f"{problem}. Draw one across them")

    def _add(self, rule: Element, lines: dict[Lanelet, Array], control: Control | None) -> None:
        self.lines += [
            MapLine(points, control, frozenset([each.name]), _origin(rule)) for each, points in lines.items()
        ]

    def _signs(self, rule: Element) -> list[tuple[str, Key]]:
        signs = [(self._osm.get(key).tag("subtype"), key) for key in rule.having("refers")]
        return [*signs, (rule.tag("sign_type"), ("relation", rule.id))]

    def _signed(self, rule: Element, line: Array) -> Control:
        gaps: list[tuple[float, Control]] = []
        for name, key in self._signs(rule):
            if control := control_of(name):
                places = (norm(each - line.mean(axis=0)).min() for each in self._drawing.remains([key]))
                gaps.append((float(min(places, default=np.inf)), control))
        return min(gaps)[1] if gaps else "yield"

    def _marks(self, keys: list[Key]) -> list[Array]:
        marks = [self._drawing.points(key) for key in keys]
        return [each for each in marks if np.ptp(each, axis=0).any()]

    def _has_signal(self, lanelet: Lanelet) -> bool:
        """A signal is attached either to the lanelets inside the junction, or to those that lead up to them."""
        before = lanelet.predecessors
        return lanelet in self.signals or (bool(before) and all(each in self.signals for each in before))

    def _lanelets(self, keys: Sequence[Key]) -> list[Lanelet]:
        return [lanelet for key in dict.fromkeys(keys) for lanelet in self._directions[key]]

    def _facing(self, rule: Element, keys: Sequence[Key]) -> list[Lanelet]:
        """The lanelets, but of a two-way road only the direction that leads to the rule's junction."""
        found: list[Lanelet] = []
        members = self._lanelets([key for _, key in rule.members])
        for directions in (self._directions[key] for key in dict.fromkeys(keys)):
            others = [each for each in members if each not in directions]
            if len(directions) < 2 or first_conflict(directions[0], others) is not None:
                found += directions
                continue
            places = self._drawing.remains(rule.having("ref_line")) or [each.centre for each in others]
            near = shapely.MultiPoint(
                [point for each in places or self._drawing.remains(rule.having("refers")) for point in each]
            )
            found.append(min(directions, key=lambda each: np.nan_to_num(near.distance(shapely.Point(each.centre[-1])))))
        return found

    def _flaw(self, keys: Sequence[Key], problem: str) -> None:
        centres = tuple(each.centre for each in self._lanelets(keys))
        self.flaws.append(Flaw(f"{problem}. Mend or delete that element in the map's editor.", centres))

    def _doubt(self, rule: Element, keys: Sequence[Key], words: str) -> None:
        places = *(each.centre for each in self._lanelets(keys)), *self._drawing.remains(rule.having("ref_line"))
        self.flaws.append(Flaw(f"{_origin(rule)} {words}.", places, is_fatal=False))


def _origin(rule: Element) -> str:
    return f"its {rule.tag('subtype')} element {rule.id}"
