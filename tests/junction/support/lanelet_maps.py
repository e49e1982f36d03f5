"""Lanelet2 maps of the drawn crossroads, written as XML by the format's own description."""

from itertools import count
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import utm
from drawn_sites import CROSSROADS, rounded
from shapely import get_coordinates

EDGE = 13.0  # m from the centre, where the approaches end
ARMS = {"east": (1, 0), "north": (0, 1), "west": (-1, 0), "south": (0, -1)}


class Map:
    """At `place`, a latitude and a longitude. Lanelets are named as in CROSSROADS, or "from west", or "to west"."""

    def __init__(self, place=(0.0, 0.0)):
        self.root, self.ids, self.nodes, self.lanelets = Element("osm", version="0.6"), count(1), {}, {}
        *self.origin, self.zone, _ = utm.from_latlon(*place, force_northern=True)
        for name, forward in ARMS.items():
            out, left = np.array(forward), 1.8 * np.array([-forward[1], forward[0]])
            self.lanelet(f"from {name}", [60 * out + left, EDGE * out + left])
            self.lanelet(f"to {name}", [EDGE * out - left, 60 * out - left])
        for name, corners in CROSSROADS.items():
            ends = np.clip([corners[0], corners[-1]], -EDGE, EDGE)
            self.lanelet(
                name, [*get_coordinates(rounded([ends[0], *corners[1:-1], ends[1]]))[::8].tolist()[:-1], ends[1]]
            )

    def element(self, tag, members=(), **tags):
        element = SubElement(self.root, tag, id=str(next(self.ids)))
        for role, member in members:
            SubElement(element, "member", type=member.tag, ref=member.get("id"), role=role)
        for key, value in tags.items():
            SubElement(element, "tag", k=key, v=value)
        return element

    def way(self, points, **tags):
        way = self.element("way", **tags)
        for x, y in np.round(points, 1):
            if (x, y) not in self.nodes:
                latitude, longitude = utm.to_latlon(
                    *np.add(self.origin, (x, y)), self.zone, northern=True, strict=False
                )
                self.nodes[x, y] = self.element("node")
                self.nodes[x, y].attrib |= {"lat": f"{latitude:.11f}", "lon": f"{longitude:.11f}"}
            SubElement(way, "nd", ref=self.nodes[x, y].get("id"))
        return way

    def lanelet(self, name, centre):
        forward = np.gradient(np.array(centre, dtype=float), axis=0)
        left = 1.6 * forward[:, ::-1] * (-1, 1) / np.hypot(*forward.T)[:, None]
        bounds = [("left", self.way(centre + left)), ("right", self.way(centre - left))]
        self.lanelets[name] = self.element("relation", bounds, type="lanelet", subtype="road")

    def stop_line(self, arm, out, inner=0.2):
        forward = np.array(ARMS[arm])
        return self.way(
            [out * forward + side * np.array([-forward[1], forward[0]]) for side in (inner, 3.4)], type="stop_line"
        )

    def sign(self, subtype, kind="traffic_sign"):
        return self.way([(20, 20), (21, 20)], type=kind, subtype=subtype)

    def rule(self, subtype, arms, members, **tags):
        """A member that is an arm's name stands for its approach."""
        members = [(role, self.lanelets[f"from {each}"] if each in ARMS else each) for role, each in members]
        rule = self.element("relation", members, type="regulatory_element", subtype=subtype, **tags)
        for arm in arms:
            SubElement(
                self.lanelets[f"from {arm}"], "member", type="relation", ref=rule.get("id"), role="regulatory_element"
            )

    def write(self, path):
        self.root[:] = sorted(self.root, key=lambda each: ("node", "way", "relation").index(each.tag))
        path.write_bytes(tostring(self.root).replace(b"><", b">\n<"))
        return path


def with_right_of_way(sign, place=(0.0, 0.0)):
    """East-west has priority, at 30 mph. The south's line is 15 m out, and the north's is where its lanelet ends."""
    drawn = Map(place)
    first = [("right_of_way", "east"), ("right_of_way", "west"), ("refers", drawn.sign(sign))]
    drawn.rule(
        "right_of_way",
        ("east", "west", "south"),
        [*first, ("yield", "south"), ("ref_line", drawn.stop_line("south", 15))],
    )
    drawn.rule("right_of_way", ("east", "west", "north"), [*first, ("yield", "north")])
    drawn.rule("speed_limit", ("east", "west"), [], sign_type="30mph")
    return drawn
