"""An unsignalised junction, simulated by the real SUMO: a source of traffic that owes nothing to this project."""

import math
import subprocess
import sys
from itertools import permutations
from pathlib import Path

CROSSROADS = {"east": 0, "north": 90, "west": 180, "south": 270}


def simulate_junction(folder, arms=CROSSROADS, seconds=3600, left_hand=False, seed=1):
    """The east-west road has priority. Returns the floating-car file."""
    folder.mkdir(parents=True, exist_ok=True)
    nodes = ['<node id="centre" x="0" y="0" type="priority" radius="8"/>']
    edges = []
    for name, degrees in arms.items():
        x, y = 90 * math.cos(math.radians(degrees)), 90 * math.sin(math.radians(degrees))
        nodes.append(f'<node id="{name}" x="{x:.2f}" y="{y:.2f}"/>')
        road = f'numLanes="1" speed="13.9" priority="{2 if name in ("east", "west") else 1}"'
        edges.append(f'<edge id="from_{name}" from="{name}" to="centre" {road}/>')
        edges.append(f'<edge id="to_{name}" from="centre" to="{name}" {road}/>')
    flows = [
        f'<flow id="{a}_{b}" from="from_{a}" to="to_{b}" end="{seconds}" probability="0.014" departSpeed="max"/>'
        for a, b in permutations(arms, 2)
    ]
    for name, items in (("nodes", nodes), ("edges", edges), ("routes", flows)):
        (folder / f"{name}.xml").write_text(f"<{name}>{''.join(items)}</{name}>")
    commands = [
        f"netconvert -n nodes.xml -e edges.xml -o net.xml --no-turnarounds --lefthand {left_hand}",
        f"sumo -n net.xml -r routes.xml --step-length 0.1 --seed {seed} --fcd-output fcd.xml",
    ]
    for command in commands:
        subprocess.run([*command.split(), "--xml-validation", "never"], cwd=folder, check=True, capture_output=True)
    return folder / "fcd.xml"


if __name__ == "__main__":
    print(simulate_junction(Path(sys.argv[1])))
