"""Seeded SUMO scenarios, one for each kind of junction: `python sumo_sites.py FOLDER KIND SEED`.

Each has a network, a synthetic recording of the whole of it, and a scenario with the same demand for a campaign.
"""

import re
import subprocess
import sys
from itertools import permutations
from pathlib import Path

import numpy as np

KINDS = {
    "priority": "priority",
    "stop": "priority_stop",
    "all-way": "allway_stop",
    "right-before-left": "right_before_left",
    "signals": "traffic_light",
    "roundabout": "priority",
}
ARMS = {"east": 0, "north": 90, "west": 180, "south": 270}
RULE_BREAKER = 'jmIgnoreFoeProb="1" jmIgnoreFoeSpeed="50" jmIgnoreJunctionFoeProb="1" jmDriveAfterRedTime="300"'


def place(degrees, distance):
    return f"{distance * np.cos(np.radians(degrees)):.2f},{distance * np.sin(np.radians(degrees)):.2f}"


def node(name, degrees, distance, more=""):
    x, y = place(degrees, distance).split(",")
    return f'<node id="{name}" x="{x}" y="{y}" {more}/>'


def write_network(folder, kind, random):
    """The road from east to west is the major one."""
    angles = {name: degrees + random.uniform(-12, 12) for name, degrees in ARMS.items()}
    junction, ring = f'type="{KINDS[kind]}" radius="{random.uniform(5, 9):.1f}"', random.uniform(14, 20)
    speeds = {True: random.choice([11.1, 13.9]), False: random.choice([11.1, 13.9])}
    nodes, edges = [] if kind == "roundabout" else [node("centre", 0, 0, junction)], []
    for number, (name, degrees) in enumerate(angles.items()):
        inner, major = f"ring_{name}" if kind == "roundabout" else "centre", name in ("east", "west")
        nodes.append(node(name, degrees, random.uniform(90, 120)))
        road = f'numLanes="1" speed="{speeds[major]}" priority="{1 + major}"'
        edges.append(f'<edge id="from_{name}" from="{name}" to="{inner}" {road}/>')
        edges.append(f'<edge id="to_{name}" from="{inner}" to="{name}" {road}/>')
        if kind == "roundabout":
            following = list(angles)[(number + 1) % 4]
            shape = " ".join(
                place(each, ring) for each in np.linspace(degrees, angles[following] + 360 * (number == 3), 12)
            )
            nodes.append(node(inner, degrees, ring, junction))
            arc = f'speed="8.3" priority="3" shape="{shape}"'
            edges.append(f'<edge id="round_{name}" from="{inner}" to="ring_{following}" {arc}/>')
    if kind == "roundabout":
        nodes_around, around = (" ".join(f"{part}_{name}" for name in ARMS) for part in ("ring", "round"))
        edges.append(f'<roundabout nodes="{nodes_around}" edges="{around}"/>')
    (folder / "nodes.xml").write_text(f"<nodes>{''.join(nodes)}</nodes>")
    (folder / "edges.xml").write_text(f"<edges>{''.join(edges)}</edges>")
    command = "netconvert -n nodes.xml -e edges.xml -o net.xml --no-turnarounds --offset.disable-normalization"
    options = f"--tls.cycle.time {random.integers(50, 91)} --xml-validation never"
    subprocess.run(f"{command} {options}".split(), cwd=folder, check=True, capture_output=True)
    # An older netconvert gives the major road's left turns a stop sign, which only a newer SUMO's drivers obey.
    text = re.sub(r'(<connection from="from_(?:east|west)".*state=)"s"', r'\1"m"', (folder / "net.xml").read_text())
    (folder / "net.xml").write_text(text)


def write_scenario(folder, name, hourly, rule_breakers=0.0):
    """`hourly` vehicles come in all, more of them along the major road. Returns the .sumocfg."""
    weights = {pair: 1.5 ** sum(arm in ("east", "west") for arm in pair) for pair in permutations(ARMS, 2)}
    types = f'<vType id="car" probability="{1 - rule_breakers}"/>'
    types += f'<vType id="breaker" probability="{rule_breakers}" {RULE_BREAKER}/>' * bool(rule_breakers)
    flows = "".join(
        f'<flow id="{a}_{b}" type="mix" from="from_{a}" to="to_{b}" end="36000" departSpeed="max" '
        f'probability="{hourly / 3600 * weight / sum(weights.values()):.6f}"/>'
        for (a, b), weight in weights.items()
    )
    (folder / f"{name}.rou.xml").write_text(
        f'<routes><vTypeDistribution id="mix">{types}</vTypeDistribution>{flows}</routes>'
    )
    inputs = f'<input><net-file value="net.xml"/><route-files value="{name}.rou.xml"/></input>'
    (folder / f"{name}.sumocfg").write_text(f"<configuration>{inputs}</configuration>")
    return folder / f"{name}.sumocfg"


def record_site(folder, kind, seed, seconds=3600, hourly=700):
    """Writes net.xml, recorded.sumocfg, and lights.xml if there are signals. Returns the floating-car file."""
    folder.mkdir(parents=True, exist_ok=True)
    write_network(folder, kind, np.random.default_rng([seed, list(KINDS).index(kind)]))
    scenario = write_scenario(folder, "recorded", hourly)
    command = f"sumo -c {scenario.name} --step-length 0.1 --end {seconds} --seed {seed} --fcd-output fcd.xml"
    options = "--fcd-output.attributes x,y,angle,type,speed --xml-validation never --no-step-log"
    if kind == "signals":
        event = '<timedEvent type="SaveTLSSwitchStates" source="centre" dest="lights.xml"/>'
        (folder / "outputs.xml").write_text(f"<additional>{event}</additional>")
        options += " -a outputs.xml"
    subprocess.run(f"{command} {options}".split(), cwd=folder, check=True, capture_output=True)
    return folder / "fcd.xml"


if __name__ == "__main__":
    print(record_site(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])))
