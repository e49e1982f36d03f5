"""Small synthetic recordings, drawn as polylines with round corners. A track's id begins with its true movement."""

import numpy as np
import pandas as pd
from shapely import LineString, get_coordinates, line_interpolate_point

import gpmpc_codegen as gpmpc

CROSSROADS = {
    "west-east": [(-50, -1.8), (50, -1.8)],
    "east-west": [(50, 1.8), (-50, 1.8)],
    "south-north": [(1.8, -45), (1.8, 45)],
    "north-south": [(-1.8, 45), (-1.8, -45)],
    "south-east": [(1.8, -45), (1.8, -1.8), (50, -1.8)],
    "east-south": [(50, 1.8), (-1.8, 1.8), (-1.8, -45)],
}


def rounded(corners, cut=8.0):
    """By Chaikin's corner cutting, over the last `cut` metres before and after each corner."""
    corners = np.array(corners, dtype=float)
    points = [corners[0]]
    for before, corner, after in zip(corners, corners[1:], corners[2:], strict=False):
        back, on = (min(1.5 * cut / np.hypot(*(end - corner)), 0.5) * (end - corner) for end in (before, after))
        points += [corner + back, corner, corner + on]
    points = np.array([*points, corners[-1]])
    for _ in range(5):
        inner = np.stack([0.75 * points[:-1] + 0.25 * points[1:], 0.25 * points[:-1] + 0.75 * points[1:]], axis=1)
        points = np.vstack([points[:1], inner.reshape(-1, 2), points[-1:]])
    return LineString(points)


def table(ways, each=8, counts=None, seed=0):
    random, pieces = np.random.default_rng(seed), []
    for number in range(max([each, *(counts or {}).values()])):
        for name, corners in ways.items():
            if number < (counts or {}).get(name, each):
                line = rounded(corners)
                stations = np.arange(0, line.length, 0.1 * random.uniform(6, 8))
                x, y = (get_coordinates(line_interpolate_point(line, stations)) + random.normal(0, 0.15, 2)).T
                times = 5.0 * len(pieces) + 0.1 * np.arange(len(x))
                pieces.append(pd.DataFrame({"track_id": f"{name}/{number}", "t": times, "x": x, "y": y}))
    return pd.concat(pieces, ignore_index=True).round(3)


def write(path, ways, **options):
    table(ways, **options).to_csv(path, index=False)
    return path


def inspect(folder, *files, **options):
    return gpmpc.inspect(list(files), project=folder, plot=folder / "map.png", **options)


def labels_by_way(folder, ways, **options):
    """The set of labels that each way's tracks get."""
    inspect(folder, write(folder / "tracks.csv", ways, **options), labels=folder / "labels.csv")
    rows = pd.read_csv(folder / "labels.csv").fillna("")
    return (rows.approach + ":" + rows.intention).groupby(rows.track_id.str.partition("/")[0]).agg(set).to_dict()


def round_about(entry, leaving, radius=16.0, reach=42.0):
    """From one bearing to another, in degrees, anticlockwise."""

    def at(degrees, out, aside=0.0):
        turn = np.exp(1j * np.radians(degrees)) * (out + 1j * aside)
        return turn.real, turn.imag

    ring = [at(degrees, radius) for degrees in np.arange(entry + 45, leaving - 44, 15)]
    return [at(entry, reach, 2), at(entry, radius + 7, 3), *ring, at(leaving, radius + 7, -3), at(leaving, reach, -2)]
