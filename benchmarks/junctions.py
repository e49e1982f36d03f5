"""Labels and rules against SUMO's own: `python benchmarks/junctions.py FOLDER [--first SEED] [--count N]`.

Each junction is an hour of synthetic traffic, which is kept in FOLDER. Its rules are found without the log of its
signals: once from the tracks alone, and once with the network as the map.
"""

import argparse
import logging
import sys
from collections import Counter
from pathlib import Path

from joblib import Parallel, delayed

from gpmpc_codegen.commands.junction.site import Site, with_map
from gpmpc_codegen.junction.recordings.label_file import write_labels
from gpmpc_codegen.junction.recordings.survey import read_labelled
from gpmpc_codegen.junction.settings import ControllerSettings

TESTS = Path(__file__).resolve().parents[1] / "tests/junction/support"
LEAST_LABELLED, LEAST_AGREEING = 0.95, 0.98
SCORED = "controls", "stop lines", "priorities", "claims"


def judge(folder: Path, seed: int) -> tuple[list[str], dict[str, Counter[str]]]:
    sys.path.insert(0, str(TESTS))
    logging.disable(logging.WARNING)
    from irregular_junctions import record_junction
    from junction_scores import Truth

    if not (folder / "truth.json").exists():
        record_junction(folder, seed)
    recordings = read_labelled(sorted(folder.glob("tracks_*.csv")), ControllerSettings().period)
    write_labels(recordings, folder / "labels.csv")
    truth, site = Truth(folder, folder / "labels.csv"), Site(recordings)
    rules = {"learned": site.rules, "mapped": with_map(recordings, folder / "net.xml").rules}
    scores = {name: truth.score(each.as_settings()) for name, each in rules.items()}
    good = truth.labelled >= LEAST_LABELLED * truth.uncut and truth.agreeing >= LEAST_AGREEING * truth.labelled
    labels = Counter(junctions=1, good=int(good), warned=int(bool(site.summary.warnings)), uncut=truth.uncut)
    labels.update(labelled=truth.labelled, agreeing=truth.agreeing)
    found = scores["learned"].counts
    lines = [
        f"{seed:5} {truth.shape:14} {truth.agreeing} of {truth.labelled} of {truth.uncut} tracks; "
        + ", ".join(f"{what} {found[f'{what} right']}/{found[what]}" for what in SCORED),
        *(f"      {each}" for each in site.summary.warnings),
        *(f"      learned {each}" for each in scores["learned"].faults if not each.startswith("priorities")),
        *(f"      mapped {each}" for each in scores["mapped"].faults),
    ]
    return lines, {"labels": labels} | {name: each.counts for name, each in scores.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--first", type=int, default=2000, help="Seeds under 2000 were used for tuning.")
    parser.add_argument("--count", type=int, default=50)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    totals: dict[str, Counter[str]] = {"labels": Counter(), "learned": Counter(), "mapped": Counter()}
    for lines, counts in Parallel(-1, return_as="generator")(
        delayed(judge)(options.folder / str(each), each) for each in seeds
    ):
        print(*lines, sep="\n")
        for name, each in counts.items():
            totals[name].update(each)
    print("labels:", ", ".join(f"{name} {count:,}" for name, count in totals.pop("labels").items()))
    for name, tally in totals.items():
        print(f"{name}:", ", ".join(f"{what} {tally[f'{what} right']:,}/{tally[what]:,}" for what in SCORED))


if __name__ == "__main__":
    main()
