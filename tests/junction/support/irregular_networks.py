"""Seeded road layouts with the shapes of real sites, built by SUMO's netconvert. The main road runs along x."""

import subprocess
from dataclasses import dataclass, field

import numpy as np

SHAPES = "star", "divided", "slip road", "driveway", "side roads", "two junctions", "roundabout"
CONTROLS = "priority", "priority_stop", "allway_stop", "right_before_left", "traffic_light"
FAR = 120.0  # m: where the arms end, well out of view
MAIN, SIDE, PRIVATE = 3, 2, 1  # the roads' ranks


def towards(degrees):
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


@dataclass
class Layout:
    random: np.random.Generator
    left_hand: bool
    nodes: dict = field(default_factory=dict)  # name: (position, type)
    edges: list = field(default_factory=list)
    ends: dict = field(default_factory=dict)  # where traffic comes from and goes to: its weight
    in_view: list = field(default_factory=list)  # points that the camera must see
    ring: list = field(default_factory=list)
    margin: tuple = (20, 35)  # m of the side arms that are seen

    def node(self, name, position, kind="priority", seen=True):
        self.nodes[name] = np.asarray(position, float), kind
        self.in_view += [np.asarray(position, float)] * seen
        return name

    def one_way(self, start, end, rank, lanes=1, via=(), median=0.0, speed=None):
        points = np.array([self.nodes[start][0], *via, self.nodes[end][0]])
        along = np.gradient(points, axis=0)
        along /= np.hypot(*along.T)[:, None]
        points = points + (-1 if self.left_hand else 1) * median / 2 * along[:, ::-1] * (1, -1)
        speed = speed or {MAIN: 13.9, SIDE: 11.1, PRIVATE: 5.6}[rank]
        shape = " ".join(f"{x:.2f},{y:.2f}" for x, y in points)
        self.edges.append(
            f'<edge id="{start}.{end}" from="{start}" to="{end}" priority="{rank}" numLanes="{lanes}" '
            f'speed="{speed}" shape="{shape}"/>'
        )

    def road(self, start, end, rank, lanes=1, via=(), median=0.0):
        self.one_way(start, end, rank, lanes, via, median)
        self.one_way(end, start, rank, lanes, list(via)[::-1], median)

    def arm(self, start, degrees, rank, lanes=1, median=0.0, bend=30.0):
        """It bends by up to `bend` degrees, between 15 and 55 m out."""
        turn, points = self.random.uniform(-bend, bend), [self.nodes[start][0]]
        for out in np.arange(0, FAR, 5.0):
            points.append(points[-1] + 5 * towards(degrees + turn * np.clip((out - 15) / 40, 0, 1)))
        end = self.node(f"end{len(self.ends)}", points[-1], seen=False)
        self.ends[end] = {MAIN: 1.0, SIDE: 0.5, PRIVATE: 0.15}[rank] * self.random.uniform(0.7, 1.3)
        self.road(start, end, rank, lanes, points[3:-1], median)

    def side_arms(self, node, sides, skew=20.0, bend=20.0):
        for side in sides:
            self.arm(node, side + self.random.uniform(-skew, skew), SIDE, bend=bend)

    def some_sides(self):
        return [(90, 270), (90, 270), (90,), (270,)][self.random.integers(4)]


def star(layout, control):
    """Three to five arms."""
    random, centre = layout.random, layout.node("centre", (0, 0), control)
    lanes = 1 if control in ("right_before_left", "allway_stop") else random.choice([1, 1, 2])
    for side in (0, 180):
        layout.arm(centre, side + random.uniform(-10, 10), MAIN, lanes)
    if random.random() < 0.25:
        layout.side_arms(centre, (60, 120, 270), skew=6, bend=10)
    else:
        layout.side_arms(centre, layout.some_sides())


def divided(layout, control):
    control = "priority_stop" if control == "right_before_left" else control
    centre, median = layout.node("centre", (0, 0), control), layout.random.uniform(3, 10)
    lanes = layout.random.choice([1, 2, 2, 3]) if control == "traffic_light" else layout.random.choice([1, 2])
    for side in (0, 180):
        layout.arm(centre, side, MAIN, lanes, median, bend=20)
    layout.side_arms(centre, layout.some_sides(), skew=12)
    layout.in_view += [np.array([0, side * (median / 2 + 3.2 * (lanes - 1))]) for side in (-1, 1)]


def slip_road(layout, control):
    """Those who turn off the main road to the near side cut the corner."""
    random, sign = layout.random, 1 if layout.left_hand else -1
    centre = layout.node("centre", (0, 0), "priority" if control == "right_before_left" else control)
    before, after = random.uniform(32, 42), random.uniform(30, 38)
    leave, join = layout.node("leave", (-before, 0)), layout.node("join", (0, sign * after))
    layout.road(leave, centre, MAIN)
    layout.road(centre, join, SIDE)
    layout.arm(leave, 180, MAIN, bend=15)
    layout.arm(centre, random.uniform(-10, 10), MAIN)
    layout.arm(join, sign * 90, SIDE, bend=15)
    layout.side_arms(centre, [-sign * 90] * (random.random() < 0.7))
    corner = [(-0.55 * before, sign * 0.17 * after), (-0.2 * before, sign * 0.52 * after)]
    layout.one_way(leave, join, PRIVATE, via=np.array(corner), speed=8.3)
    layout.margin = (15, 25)


def driveway(layout, control):
    random, centre = layout.random, layout.node("centre", (0, 0), control)
    gate = layout.node("gate", (random.uniform(28, 45), 0))
    layout.road(centre, gate, MAIN)
    layout.arm(centre, 180 + random.uniform(-10, 10), MAIN)
    layout.arm(gate, 0, MAIN, bend=20)
    layout.side_arms(centre, layout.some_sides(), skew=10, bend=8)
    layout.arm(gate, random.choice([90, 270]), PRIVATE, bend=0)


def side_roads(layout, control):
    """Two T-junctions, on one side of the main road or staggered."""
    random, control = layout.random, control if control == "priority_stop" else "priority"
    apart = random.uniform(18, 40)
    first, second = layout.node("first", (-apart / 2, 0), control), layout.node("second", (apart / 2, 0), control)
    layout.road(first, second, MAIN)
    layout.arm(first, 180, MAIN)
    layout.arm(second, 0, MAIN)
    for node in (first, second):
        layout.side_arms(node, [random.choice([90, 270])], skew=3, bend=0)


def two_junctions(layout, control):
    random = layout.random
    apart, aside = random.uniform(55, 85), random.uniform(-8, 8)
    first = layout.node("first", (-apart / 2, 0), control)
    second = layout.node("second", (apart / 2, aside), random.choice(CONTROLS[:3]))
    layout.road(first, second, MAIN)
    layout.arm(first, 180, MAIN, bend=20)
    layout.arm(second, 0, MAIN, bend=20)
    layout.side_arms(first, layout.some_sides(), skew=10, bend=10)
    layout.side_arms(second, [random.choice([90, 270])], skew=10, bend=10)


def roundabout(layout, _):
    """Three to seven arms. With few of them, one corner may have a bypass."""
    random, sign = layout.random, -1 if layout.left_hand else 1
    count = random.integers(3, 8)
    radius = random.uniform(13, 19) + 3 * max(count - 4, 0)
    angles = sign * (360 / count * (np.arange(count) + random.uniform(-0.12, 0.12, count)))
    layout.ring = [layout.node(f"ring{index}", radius * towards(angle)) for index, angle in enumerate(angles)]
    for index, angle in enumerate(angles):
        following = angles[(index + 1) % count] + (sign * 360 if index == count - 1 else 0)
        via = [radius * towards(each) for each in np.linspace(angle, following, 12)[1:-1]]
        layout.one_way(layout.ring[index], layout.ring[(index + 1) % count], MAIN, via=via, speed=8.3)
    starts = list(layout.ring)
    if count == 4 and random.random() < 0.6:
        for index, name in enumerate(("leave", "join")):
            starts[index] = layout.node(name, (radius + 24) * towards(angles[index]))
            layout.road(layout.ring[index], name, SIDE)
        shares = (0.2, 14), (0.5, 11), (0.8, 14)
        via = [(radius + out) * towards(angles[0] + share * (angles[1] - angles[0])) for share, out in shares]
        layout.one_way("leave", "join", PRIVATE, via=via, speed=8.3)
    for start, angle in zip(starts, angles, strict=True):
        layout.arm(start, angle + random.uniform(-8, 8), SIDE, bend=15)
    layout.in_view += [radius * towards(angle) for angle in (0, 90, 180, 270)]
    layout.margin = (16, 26)


def build_network(folder, seed):
    """Writes net.xml. Seeds take the shapes in turn, and the controls too."""
    random = np.random.default_rng([seed, 0])
    layout = Layout(random, left_hand=bool(random.random() < 0.2))
    shapes = star, divided, slip_road, driveway, side_roads, two_junctions, roundabout
    shapes[seed % len(shapes)](layout, CONTROLS[seed % len(CONTROLS)])
    nodes = [
        f'<node id="{name}" x="{x:.2f}" y="{y:.2f}" type="{kind}" radius="{random.uniform(4, 8):.1f}"/>'
        for name, ((x, y), kind) in layout.nodes.items()
    ]
    edges = list(layout.edges)
    if ring := layout.ring:
        around = " ".join(f"{a}.{b}" for a, b in zip(ring, ring[1:] + ring[:1], strict=True))
        edges.append(f'<roundabout nodes="{" ".join(ring)}" edges="{around}"/>')
    (folder / "nodes.xml").write_text(f"<nodes>{''.join(nodes)}</nodes>")
    (folder / "edges.xml").write_text(f"<edges>{''.join(edges)}</edges>")
    command = "netconvert -n nodes.xml -e edges.xml -o net.xml --no-turnarounds --offset.disable-normalization"
    options = f"--lefthand {layout.left_hand} --tls.cycle.time {random.integers(50, 91)} --xml-validation never"
    subprocess.run([*command.split(), *options.split()], cwd=folder, check=True, capture_output=True)
    return layout
