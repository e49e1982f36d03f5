"""Synthetic recordings of irregular junctions, driven by SUMO: `python irregular_junctions.py FOLDER SEED`.

As at a real site, the camera sees only a strip, the positions are noisy, and the files last a few minutes each.
"""

import json
import re
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import sumolib
from irregular_networks import SHAPES, build_network, towards

TYPES = {"small": (3.9, 1.7, 0.3), "car": (4.7, 1.85, 0.55), "van": (5.8, 2.0, 0.12), "lorry": (9.0, 2.5, 0.03)}
STEP = 0.1  # s


def write_demand(folder, layout, random, seconds):
    """Returns each flow's edges. At a roundabout, a few go full circle."""
    net, routes, weights = sumolib.net.readNet(str(folder / "net.xml")), {}, []
    for (start, busy), (end, wanted) in product(layout.ends.items(), repeat=2):
        if start != end or layout.ring:
            first, last = net.getNode(start).getOutgoing()[0], net.getNode(end).getIncoming()[0]
            if edges := net.getShortestPath(first, last)[0]:
                routes[f"{start}-{end}"] = [edge.getID() for edge in edges]
                weights.append(busy * wanted * random.uniform(0.6, 1.4) * (0.1 if start == end else 1))
    rates = random.uniform(550, 1000) / 3600 * np.array(weights) / sum(weights)
    types = "".join(
        f'<vType id="{name}" length="{length}" width="{width}" probability="{share}" speedDev="0.1"/>'
        for name, (length, width, share) in TYPES.items()
    )
    flows = "".join(
        f'<flow id="{name}" type="mix" end="{seconds}" probability="{rate:.6f}" departSpeed="max" departLane="best">'
        f'<route edges="{" ".join(edges)}"/></flow>'
        for (name, edges), rate in zip(routes.items(), rates, strict=True)
    )
    (folder / "routes.xml").write_text(
        f'<routes><vTypeDistribution id="mix">{types}</vTypeDistribution>{flows}</routes>'
    )
    lights = (
        f'<timedEvent type="SaveTLSSwitchStates" source="{each.getID()}" dest="lights.xml"/>'
        for each in net.getTrafficLights()
    )
    (folder / "outputs.xml").write_text(f"<additional>{''.join(lights)}</additional>")
    return routes


def drive(folder, seed, seconds):
    command = f"sumo -n net.xml -r routes.xml -a outputs.xml --step-length {STEP} --end {seconds} --seed {seed}"
    options = "--lanechange.duration 3 --time-to-teleport 120 --collision.action none --xml-validation never"
    output = "--no-step-log --fcd-output fcd.xml --fcd-output.attributes x,y,angle,type,speed"
    subprocess.run(f"{command} {options} {output}".split(), cwd=folder, check=True, capture_output=True)
    pattern = r'time="(.*?)"|<vehicle id="(.*?)" x="(.*?)" y="(.*?)" angle="(.*?)" type="(.*?)" speed="(.*?)"'
    rows = pd.DataFrame(
        re.findall(pattern, (folder / "fcd.xml").read_text()), columns=["t", "name", "x", "y", "angle", "type", "speed"]
    )
    (folder / "fcd.xml").unlink()
    rows["t"] = rows.t.mask(rows.t == "").ffill()
    return rows[rows.name != ""].astype(dict.fromkeys(["t", "x", "y", "angle", "speed"], float))


def as_seen(rows, layout, random):
    """Each vehicle's centre, a little off SUMO's rails, with noise, and only inside the camera's strip."""
    number, _ = pd.factorize(rows.name)
    forward = towards(90 - rows.angle.to_numpy()).T
    length, width = (rows.type.map({name: size[axis] for name, size in TYPES.items()}).to_numpy() for axis in (0, 1))
    phases = random.uniform(0, 2 * np.pi, number.max() + 1)[number]
    driven = (rows.speed * STEP).groupby(number).cumsum().to_numpy()
    aside = random.normal(0, 0.2, number.max() + 1)[number] + 0.15 * np.sin(driven / 12 + phases)
    centre = rows[["x", "y"]].to_numpy() - length[:, None] / 2 * forward + aside[:, None] * forward[:, ::-1] * (-1, 1)
    tilt = towards(random.uniform(-8, 8))
    axes = np.array([tilt, tilt[::-1] * (-1, 1)])
    must = np.array(layout.in_view) @ axes.T
    margins = np.column_stack([random.uniform(28, 55, 2), random.uniform(*layout.margin, 2)])
    ragged = random.normal(0, 1.0, (number.max() + 1, 1))[number]  # a tracker picks each up a little sooner or later
    local = centre @ axes.T
    inside = ((local > must.min(axis=0) - margins[0] + ragged) & (local < must.max(axis=0) + margins[1] + ragged)).all(
        1
    )
    noisy = centre + random.normal(0, random.uniform(0.03, 0.15), centre.shape)
    seen = {"track_id": number, "t": rows.t, "x": noisy[:, 0], "y": noisy[:, 1], "length": length, "width": width}
    if random.random() < 0.5:
        velocity = rows.speed.to_numpy()[:, None] * forward + random.normal(0, 0.1, centre.shape)
        seen |= {"vx": velocity[:, 0], "vy": velocity[:, 1]}
    return pd.DataFrame(seen | {"flow": rows.name.str.rpartition(".")[0]})[inside]


def record_junction(folder, seed, seconds=3600):
    """Writes tracks_NN.csv, net.xml, lights.xml if there are signals, and truth.json. Returns the files of tracks."""
    folder.mkdir(parents=True, exist_ok=True)
    layout, random = build_network(folder, seed), np.random.default_rng([seed, 1])
    routes = write_demand(folder, layout, random, seconds)
    rows = as_seen(drive(folder, seed, seconds), layout, random)
    files, tracks = [], []
    for number, part in rows.groupby(rows.t // random.integers(120, 301)):
        files.append(folder / f"tracks_{int(number):02}.csv")
        part.drop(columns="flow").to_csv(files[-1], index=False, float_format="%.2f")
        spans = part.groupby("track_id").agg(flow=("flow", "first"), first=("t", "min"), last=("t", "max"))
        whole = (spans["first"] > part.t.min()) & (spans["last"] < part.t.max())
        tracks += [(files[-1].name, str(name), flow, bool(whole[name])) for name, flow in spans.flow.items()]
    truth = {"shape": SHAPES[seed % len(SHAPES)], "left_hand": layout.left_hand, "routes": routes, "tracks": tracks}
    (folder / "truth.json").write_text(json.dumps(truth))
    return files


if __name__ == "__main__":
    print(*record_junction(Path(sys.argv[1]), int(sys.argv[2])), sep="\n")
