"""One set of synthetic tracks, and writers for each publisher's layout. The real datasets may not be passed on."""

import numpy as np
import pandas as pd
import utm

FOOT = 0.3048
ARMS = {"south": 90, "west": 0, "north": 270, "east": 180}  # the heading on the way in
TURNS = {"right": -1, "straight": 0, "left": 1}


def crossroads():
    """Two cars on each of the twelve movements at 10 Hz, on lines and arcs; and a cyclist, whose id is 99."""
    tracks = []
    cases = [(arm, turn) for arm in ARMS for turn in TURNS] * 2
    for number, (arm, turn) in enumerate([*cases, cases[1]], start=1):
        speed, radius = 7 + 0.1 * number, 8 if turn == "right" else 12
        fine = np.arange(0, 72, speed / 1000)
        heading = np.radians(ARMS[arm]) + TURNS[turn] * np.clip((fine - 28) / radius, 0, np.pi / 2)
        position = np.cumsum(np.exp(1j * heading)) * speed / 1000 + np.exp(1j * heading[0]) * (-38 - 2j)
        heading, position = heading[::100], position[::100]
        is_car = number <= len(cases)
        columns = {
            "track_id": number if is_car else 99,
            "frame": 17 * number + np.arange(len(heading)),
            "x": position.real.round(4),
            "y": position.imag.round(4),
            "vx": (speed * np.cos(heading)).round(4),
            "vy": (speed * np.sin(heading)).round(4),
            "heading": heading,
            "length": 5.0,
            "width": 1.8,
            "kind": "car" if is_car else "bicycle",
            "movement": f"{arm}:{turn}",
        }
        tracks.append(pd.DataFrame(columns))
    rows = pd.concat(tracks, ignore_index=True)
    return rows.assign(t=rows.frame / 10)


ROWS = crossroads()
CARS = ROWS[ROWS.kind == "car"]
PLAIN = CARS[["track_id", "t", "x", "y", "vx", "vy", "length", "width"]]


def front(rows):
    return rows.x + rows.length / 2 * np.cos(rows.heading), rows.y + rows.length / 2 * np.sin(rows.heading)


def levelx(rows=ROWS, number=7, location=2):
    sizes = rows[["width", "length"]].where(rows.kind == "car", 0)
    ids = {"recordingId": number, "trackId": rows.track_id}
    motion = {"frame": rows.frame, "xCenter": rows.x, "yCenter": rows.y, "xVelocity": rows.vx, "yVelocity": rows.vy}
    about = pd.DataFrame(ids | {"initialFrame": rows.frame, "class": rows.kind}).drop_duplicates("trackId")
    return {
        f"{number:02}_tracks.csv": pd.DataFrame(ids | motion | dict(sizes)).to_csv(index=False),
        f"{number:02}_tracksMeta.csv": about.to_csv(index=False),
        f"{number:02}_recordingMeta.csv": f"recordingId,locationId,frameRate\n{number},{location},10\n",
    }


def interaction(angle="psi_rad"):
    clock = {"track_id": ROWS.track_id, "frame_id": ROWS.frame, "timestamp_ms": 100 * ROWS.frame}
    state = {"agent_type": ROWS.kind, **ROWS[["x", "y", "vx", "vy"]], angle: ROWS.heading}
    return pd.DataFrame(clock | state | dict(ROWS[["length", "width"]]))


def dlr_ut():
    rows = ROWS.sort_values("t")
    columns = {
        "timestamp": pd.Timestamp("2023-09-24 12:00:00.016482+00:00") + pd.to_timedelta(100 * rows.frame, "ms"),
        "id": 1695556712692966 + rows.track_id,
        "center_easting": rows.x,
        "center_northing": rows.y,
        "velocity_easting": rows.vx,
        "velocity_northing": rows.vy,
        "dimension_length": rows.length,
        "dimension_width": rows.width,
        "classifications_car": np.where(rows.kind == "car", 0.8, 0.3),
        "classifications_bicycle": np.where(rows.kind == "car", 0.2, 0.7),
    }
    return pd.DataFrame(columns)


def ngsim(location="lankershim"):
    x, y = front(CARS)
    columns = {
        "Vehicle_ID": CARS.track_id,
        "Frame_ID": CARS.frame,
        "Total_Frames": CARS.groupby("track_id").frame.transform("size"),
        "Global_Time": 1118935680200 + 100 * CARS.frame,
        "Local_X": (x / FOOT).round(3),
        "Local_Y": (y / FOOT).round(3),
        "v_length": CARS.length / FOOT,
        "v_Width": CARS.width / FOOT,
        "Movement": 1,
        "Location": location,
    }
    return pd.DataFrame(columns)


ATHENS = np.array([740_300.0, 4_207_000.0])  # in UTM's zone 34


def row_per_vehicle(header, about, samples):
    """Lists of cells. `about` follows each vehicle's id and type, and `samples` are the columns that repeat."""
    tracks = pd.DataFrame(samples, ROWS.index).groupby([ROWS.track_id, ROWS.kind.str.title()])
    return [header.split("; "), *([*key, *about, *group.to_numpy().ravel(), ""] for key, group in tracks)]


def pneuma():
    latitude, longitude = utm.to_latlon(*(ROWS[["x", "y"]].to_numpy() + ATHENS).T, 34, northern=True)
    samples = {"lat": latitude.round(10), "lon": longitude.round(10), "speed": 30.0, "a": 0.0, "b": 0.0, "t": ROWS.t}
    header = "track_id; type; traveled_d; avg_speed; lat; lon; speed; lon_acc; lat_acc; time"
    return row_per_vehicle(header, [72.0, 30.0], samples)


def data_from_sky():
    header = "Track ID; Type; Entry Gate; Entry Time [ms]; Exit Gate; Exit Time [ms]; Traveled Dist. [m]; "
    header += "Avg. Speed [km/h]; Trajectory(x [m]; y [m]; Speed [km/h]; Time [ms]; Traffic Regions (list); )"
    x, y = (ROWS[["x", "y"]].to_numpy() + ATHENS).T
    samples = {"x": x, "y": y, "speed": 30.0, "t": 100 * ROWS.frame, "regions": ""}
    return row_per_vehicle(header, ["-", "-", "-", "-", 72.0, 30.0], samples)


def fcd():
    x, y = front(ROWS)
    rows = ROWS.assign(x=x, y=y, angle=(90 - np.degrees(ROWS.heading)) % 360, speed=np.hypot(ROWS.vx, ROWS.vy))
    line = '<vehicle id="{0.track_id}" x="{0.x}" y="{0.y}" angle="{0.angle}" type="{0.kind}" speed="{0.speed}"/>\n'
    steps = (
        f'<timestep time="{t:.2f}">\n{"".join(map(line.format, group.itertuples()))}</timestep>\n'
        for t, group in rows.groupby("t")
    )
    return f"<fcd-export>\n{''.join(steps)}</fcd-export>\n"
