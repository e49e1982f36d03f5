"""Networks that netconvert builds, against what SUMO itself does with them."""

import shlex
import subprocess
from itertools import permutations
from xml.etree import ElementTree

import pytest
from drawn_sites import CROSSROADS, inspect, write

from gpmpc_codegen import GpmpcError
from gpmpc_codegen.junction.maps.reading import read_map

ARMS = {"east": (100, 0), "west": (-100, 0), "north": (0, 100), "south": (0, -100)}


def run(folder, command):
    subprocess.run([*shlex.split(command), "--xml-validation", "never"], cwd=folder, check=True, capture_output=True)


def build(folder, kind, options=""):
    files = {
        "nodes": [f'<node id="c" x="0" y="0" type="{kind}" radius="8"/>']
        + [f'<node id="{arm}" x="{x}" y="{y}"/>' for arm, (x, y) in ARMS.items()],
        "edges": [f'<edge id="from_{a}" from="{a}" to="c"/><edge id="to_{a}" from="c" to="{a}"/>' for a in ARMS],
        "routes": [
            f'<flow id="{a}_{b}" from="from_{a}" to="to_{b}" end="1500" probability="0.02"/>'
            for a, b in permutations(ARMS, 2)
        ],
        "additional": ['<timedEvent type="SaveTLSSwitchStates" source="c" dest="tls.xml"/>'],
    }
    for name, items in files.items():
        (folder / f"{name}.xml").write_text(f"<{name}>{''.join(items)}</{name}>")
    run(folder, f"netconvert -n nodes.xml -e edges.xml -o net.xml --no-turnarounds {options}")
    return folder / "net.xml"


def with_protected_left_turns(path, ring1, ring2):
    """The eight standard phases. The links run right, straight, left for each of north, east, south and west."""
    tree = ElementTree.parse(path)
    program = tree.find("tlLogic")
    links = {"2": (0, 1), "5": (2,), "4": (3, 4), "7": (5,), "6": (6, 7), "1": (8,), "8": (9, 10), "3": (11,)}
    timing = program.find("phase").attrib
    program.clear()
    program.attrib = {"id": "c", "type": "NEMA", "programID": "0", "offset": "0"}
    for name, green in links.items():
        state = "".join("G" if link in green else "r" for link in range(12))
        ElementTree.SubElement(
            program, "phase", timing | {"name": name, "state": state, "maxDur": str(4 + 3 * int(name))}
        )
    barriers = {"barrier2Phases": f"{ring1[1]},{ring2[1]}", "barrierPhases": f"{ring1[3]},{ring2[3]}"}
    for key, value in ({"ring1": ",".join(ring1), "ring2": ",".join(ring2)} | barriers).items():
        ElementTree.SubElement(program, "param", key=key, value=value)
    tree.write(path)


@pytest.mark.parametrize("rings", [None, ("1234", "5678"), ("2134", "5687")])
def test_the_rings_of_a_nema_program_run_side_by_side(tmp_path, rings):
    path = build(tmp_path, "traffic_light", "--tls.default-type NEMA")
    if rings:
        with_protected_left_turns(path, *rings)
    run(tmp_path, "sumo -n net.xml -r routes.xml -a additional.xml --seed 1 --end 1500")
    shown = {each.get("state") for each in ElementTree.parse(tmp_path / "tls.xml").iter("tlsState")}
    found = read_map(path)
    for link in range(12):
        while_green = [state for state in shown if state[link] in "Gg"]
        always_red = {f"c:{other}" for other in range(12) if all(state[other] == "r" for state in while_green)}
        crossing_road = {f"c:{other}" for other in range(12) if (other // 3 - link // 3) % 2}
        assert while_green and crossing_road <= found.red_during(f"c:{link}") <= always_red
    pairs = {(each.first, each.second) for each in found.priorities}
    assert (("from_east to to_west", "from_west to to_north") in pairs) == (rings is None)


def test_opendrive_gets_a_cure_that_works_and_no_priority_is_made_up(tmp_path):
    build(tmp_path, "allway_stop", "--opendrive-output MAP.xodr --offset.disable-normalization")
    tracks = write(tmp_path / "tracks.csv", CROSSROADS, each=6)
    with pytest.raises(GpmpcError, match=r"MAP\.xodr: it is an OpenDRIVE map") as refusal:
        inspect(tmp_path, tracks, map=tmp_path / "MAP.xodr")
    run(tmp_path, str(refusal.value).rpartition(": ")[2])
    assert "netconvert does not keep" in read_map(tmp_path / "map.net.xml").flaws[0].message
    approaches = inspect(tmp_path, tracks, map=tmp_path / "map.net.xml")["rules"]["approaches"]
    assert {name: each["control"] for name, each in approaches.items()} == dict.fromkeys(ARMS, "yield")
    assert all(-13 < y < -8 for _, y in approaches["south"]["stop_line"])
