"""One set of tracks gives the same movements and positions in every format, container and spelling."""

import bz2
import codecs
import gzip
import io
import lzma
import subprocess
import tarfile
import zipfile
from functools import cache
from itertools import zip_longest

import layouts
import numpy as np
import pandas as pd
import pytest
import utm
from hypothesis import given
from hypothesis import strategies as st
from layouts import CARS, FOOT, PLAIN
from running import gpmpc_json
from sumo_junction import simulate_junction

from gpmpc_codegen import GpmpcError
from gpmpc_codegen.junction.overrides import recording_settings
from gpmpc_codegen.junction.project import open_project
from gpmpc_codegen.junction.recordings import sources, vehicle_rows
from gpmpc_codegen.junction.recordings.survey import read_labelled

EXACT = 1e-4  # m: the tracks are written with four decimals
TOWED = 0.03  # m: NGSIM has no heading, and its front bumper's arc is known only by chords of 0.9 m


def read(folder, files, **settings):
    for name, content in files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    changes = {key.replace("__", "."): value for key, value in settings.items()}
    return read_labelled([folder / name for name in files], 0.1, recording_settings(list(files), changes))


def assert_are_the_cars(recordings, tolerance=EXACT, shift=(0, 0)):
    tracks = sorted(recordings.tracks, key=lambda track: (track.recording, track.first_step))
    for track, (_, rows) in zip(tracks, CARS.groupby("track_id"), strict=True):
        assert f"{track.approach}:{track.intention}" == rows.movement.iloc[0]
        assert (track.length, track.width) == pytest.approx((5.0, 1.8))
        np.testing.assert_allclose(track.positions - shift, rows[["x", "y"]], atol=tolerance, rtol=0)


def csv(table, **options):
    return table.to_csv(index=False, **options)


def workbook(table, **options):
    with pd.ExcelWriter(packed := io.BytesIO()) as writer:
        pd.DataFrame({"Notes": ["Counted in May"]}).to_excel(writer, sheet_name="About", index=False)
        table.to_excel(writer, sheet_name="Tracks", index=False, **options)
    return packed.getvalue()


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(f"data/{name}"), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(f"../{name}")
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content.encode()))
    return gzip.compress(packed.getvalue(), mtime=0)


TABLES = {
    "plain": PLAIN,
    "INTERACTION": layouts.interaction(),
    "SinD": layouts.interaction("yaw_rad"),
    "DLR-UT": layouts.dlr_ut(),
    "NGSIM": layouts.ngsim(),
    "levelX": pd.read_csv(io.StringIO(layouts.levelx()["07_tracks.csv"])),
}
SPELLINGS = {
    "clean": csv,
    "byte-order mark": lambda table: codecs.BOM_UTF8 + csv(table).encode(),
    "utf-16 with tabs": lambda table: csv(table, sep="\t").encode("utf-16"),
    "unmarked utf-16": lambda table: csv(table).encode("utf-16-be"),
    "title in cp1252": lambda table: ("Kreuzung Süd;;\n\n" + csv(table)).encode("cp1252"),
    "title in gbk": lambda table: ("天津路口\n" + csv(table)).encode("gbk"),
    "decimal commas": lambda table: csv(table, sep=";", decimal=","),
    "quoted decimal commas": lambda table: csv(table, decimal=",", quoting=1),
    "headers": lambda table: csv(table.rename(columns=lambda name: f" {name.upper().replace('_', ' ')} ")),
    "blank rows and crlf": lambda table: csv(table).replace("\n", "\r\n\r\n"),
    "shuffled and repeated": lambda table: csv(pd.concat([table, table[::7]]).sample(frac=1, random_state=0)),
    "gzip": lambda table: gzip.compress(csv(table).encode(), mtime=0),
    "parquet": lambda table: table.to_parquet(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("name", TABLES)
def test_every_table_in_every_spelling(tmp_path, name, spelling):
    companions = layouts.levelx() if name == "levelX" else {}
    recordings = read(tmp_path, companions | {"07_tracks.csv": SPELLINGS[spelling](TABLES[name])})
    assert list(recordings.formats.values()) == [name] and not recordings.notes
    assert_are_the_cars(recordings, TOWED if name == "NGSIM" else EXACT)
    assert recordings.left_out.get("tracks of pedestrians and cyclists") == (None if name in ("plain", "NGSIM") else 1)


HALVES = [csv(PLAIN[PLAIN.track_id <= 12]), csv(PLAIN[PLAIN.track_id > 12].eval("track_id = track_id - 12"))]
FILES = {
    "fcd": lambda: {"a": layouts.fcd()},
    "fcd in utf-16": lambda: {"a": layouts.fcd().replace("\n", "\r\n").encode("utf-16")},
    "fcd in xz": lambda: {"a": lzma.compress(layouts.fcd().encode())},
    "bzip2": lambda: {"a": bz2.compress(csv(PLAIN).encode())},
    "excel": lambda: {"a": workbook(PLAIN, startrow=2, startcol=1)},
    "zip": lambda: {"a": zipped(layouts.levelx() | {"README.md": "Hello", "07.png": b"\x89PNG\0", "._07.csv": b"\0"})},
    "tar": lambda: {"a": tarred(layouts.levelx())},
    "parquet in a zip": lambda: {"a": zipped({"b": PLAIN.to_parquet()})},
    "levelx alone": lambda: {"a": csv(TABLES["levelX"])},
    "two files whose ids restart": lambda: dict(zip("ab", HALVES, strict=True)),
    "the same file twice": lambda: {"a": csv(PLAIN), "b": PLAIN.to_parquet()},
    "cases": lambda: {
        "a": csv(
            layouts.interaction()
            .eval("case_id = (track_id > 12) * 1")
            .eval("track_id = track_id % 12 + 12 * (track_id == 99)")
        )
    },
    "spaces": lambda: {"a": csv(PLAIN, sep=" ").replace(" ", "  ")},
    "units in the header": lambda: {
        "a": csv(PLAIN.eval("t = 1000 * t").eval("x = 100 * x").rename(columns={"t": "t [ms]", "x": "X (cm)"}))
    },
    "a row of units": lambda: {"a": csv(PLAIN.eval("t = 1000 * t")).replace("\n", "\n-,ms,m,m,m/s,m/s,m,m\n", 1)},
    "dates": lambda: {
        "a": PLAIN.assign(t=pd.Timestamp("2026-05-01") + pd.to_timedelta(100 * CARS.frame, "ms")).to_parquet()
    },
}


@pytest.mark.parametrize("name", FILES)
def test_every_other_kind_of_file(tmp_path, name):
    assert_are_the_cars(read(tmp_path, FILES[name]()))
    assert {path.name for path in tmp_path.iterdir()} <= {"a", "b"}  # nothing is unpacked


def test_gaps_are_bridged_and_counted(tmp_path):
    age = CARS.frame - 17 * CARS.track_id
    recordings = read(tmp_path, {"a": csv(PLAIN[~age.between(5, 20) & (age != 45)])})
    assert_are_the_cars(recordings, 0.03)  # the missing sample is on an arc
    assert recordings.left_out == {"gaps in time, which were interpolated": 48}


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.assign(Vehicle_ID=table.Vehicle_ID % 23 + 1, Total_Frames=table.Vehicle_ID),
        lambda table: table.assign(Vehicle_ID=1, Total_Frames=table.Vehicle_ID),
        lambda table: table.assign(Global_Time="1.11894E+12"),
        lambda table: table.assign(Global_Time=table.Global_Time.map("{:,}".format)),
        lambda table: pd.concat([table, layouts.ngsim("us-101").eval("Local_X = Local_X + 9")]),
    ],
    ids=["reused id", "ids in use at once", "rounded clock", "thousands", "two sites"],
)
def test_ngsims_traps(tmp_path, change):
    assert_are_the_cars(read(tmp_path, {"a": csv(change(layouts.ngsim()))}, site="Lankershim"), TOWED)


def test_sites_are_never_mixed(tmp_path):
    with pytest.raises(GpmpcError, match="several sites: lankershim, us-101"):
        read(tmp_path, {"a": csv(pd.concat([layouts.ngsim(), layouts.ngsim("us-101")]))})
    both = layouts.levelx() | layouts.levelx(CARS[CARS.track_id < 9], 8, 3)
    with pytest.raises(GpmpcError, match="several sites: 2, 3"):
        read(tmp_path, both)
    with pytest.raises(GpmpcError, match="there is no site '4'"):
        read(tmp_path, both, site="4")
    assert_are_the_cars(read(tmp_path, both, site="2"))


@pytest.mark.parametrize("site", [2, 3])
def test_the_utm_origin_is_that_of_the_chosen_site(tmp_path, site):
    both = layouts.levelx(number=2, location=2) | layouts.levelx(number=3, location=3)
    for location in (2, 3):
        both[f"0{location}_recordingMeta.csv"] = (
            f"locationId,frameRate,xUtmOrigin,yUtmOrigin\n{location},10,{location}e5,{location}e6\n"
        )
    assert read(tmp_path, both, site=str(site)).utm_origin == (site * 1e5, site * 1e6)


def test_an_area_cuts_one_junction_out_of_several(tmp_path):
    other = PLAIN.assign(track_id=PLAIN.track_id + 100, x=PLAIN.x + 300)
    recordings = read(tmp_path, {"a": csv(pd.concat([PLAIN, other]))}, area="[-60, -60, 60, 60]")
    assert_are_the_cars(recordings)
    assert recordings.left_out == {"rows outside recordings.area": len(other)}


def test_a_mapping_given_to_init_is_written_into_the_project(tmp_path):
    mine = {"Nr": CARS.track_id, "Bild": CARS.frame, "Ost": CARS.x / FOOT, "Nord": CARS.y / FOOT}
    mine |= {"vx": 3.6 * CARS.vx, "vy": 3.6 * CARS.vy, "Länge": CARS.length / FOOT, "width": CARS.width / FOOT}
    table = pd.DataFrame(mine)
    for number in range(3):
        (tmp_path / f"{number}.csv").write_bytes(csv(table.assign(Ost=table.Ost + number / 1e4)).encode("cp1252"))
    assert "--set columns.x=" in gpmpc_json("inspect", "0.csv", cwd=tmp_path, status=2)["error"]
    keys = "track_id=Nr t=Bild x=Ost y=Nord length=Länge"
    options = [f"--set=columns.{each}" for each in keys.split()]
    options += [f"--set=units.{each}" for each in ("frame_rate=10", "position=ft", "speed=km/h")]
    gpmpc_json("init", "site", *options, "--recordings", "*.csv", cwd=tmp_path)
    assert_are_the_cars(read_labelled([tmp_path / "0.csv"], 0.1, open_project(tmp_path / "site").settings.recordings))


def test_longitude_and_latitude_become_utm(tmp_path):
    """The way back is `utm`'s inverse series, and the velocities are checked against the positions."""
    middle = np.array([680_000, 5_800_000])

    def degrees(x, y):
        return utm.to_latlon(x.to_numpy() + middle[0], y.to_numpy() + middle[1], 32, northern=True)

    (latitude, longitude), ahead = degrees(CARS.x, CARS.y), degrees(CARS.x + CARS.vx, CARS.y + CARS.vy)
    east, north = (ahead[1] - longitude) * np.cos(np.radians(latitude)) * 111_550, (ahead[0] - latitude) * 111_270
    table = PLAIN.assign(x=longitude, y=latitude, vx=east, vy=north)
    with pytest.raises(GpmpcError, match="longitude and latitude"):
        read(tmp_path, {"a": csv(table)})
    for recordings in (
        read(tmp_path, {"a": csv(table)}, units__position="degrees"),
        read(tmp_path, {"a": csv(table.rename(columns={"x": "Lon", "y": "Lat"}))}),
    ):
        assert_are_the_cars(recordings, 2e-3, middle)
        assert "UTM zone 32N" in recordings.notes[0]
        first = min(recordings.tracks, key=lambda track: track.first_step)
        np.testing.assert_allclose(first.velocities[0], CARS[["vx", "vy"]].iloc[0], atol=0.01)  # unturned: 0.26


def test_real_sumo_output_in_degrees_gives_the_same_tracks(tmp_path):
    metres = read_labelled([simulate_junction(tmp_path, seconds=120)], 0.1)
    place = 'netOffset="-500000,-5800000" convBoundary="0,0,180,180" origBoundary="0,0,180,180" '
    place += 'projParameter="+proj=utm +zone=32 +ellps=WGS84 +datum=WGS84 +units=m +no_defs"'
    lines = (tmp_path / "net.xml").read_text().splitlines()
    (tmp_path / "net.xml").write_text(
        "\n".join(f"<location {place}/>" if "<location" in each else each for each in lines)
    )
    options = "-n net.xml -r routes.xml --step-length 0.1 --seed 1 --xml-validation never -H --fcd-output.geo"
    subprocess.run(
        ["sumo", *options.split(), "--fcd-output", "geo.xml.gz"], cwd=tmp_path, check=True, capture_output=True
    )
    degrees = read_labelled([tmp_path / "geo.xml.gz"], 0.1)
    assert len(metres.tracks) > 10 and "UTM zone 32N" in degrees.notes[0]
    for track, other in zip(metres.tracks, degrees.tracks, strict=True):
        assert (track.id, track.approach, track.intention) == (other.id, other.approach, other.intention)
        # Six decimals of a degree are 0.11 m.
        np.testing.assert_allclose(other.positions - (500_000, 5_800_000), track.positions, atol=0.07, rtol=0)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (PLAIN.eval("t = 1000 * t"), "milliseconds or frames"),
        (PLAIN.assign(x=100 * PLAIN.x, y=100 * PLAIN.y), "feet, centimetres"),
        ((PLAIN / FOOT).assign(t=PLAIN.t), "16.4 m long. Perhaps it is in feet"),
        (PLAIN.assign(vx=3.6 * PLAIN.vx, vy=3.6 * PLAIN.vy), "km/h"),
        (PLAIN.rename(columns={"x": "x [px]"}), "the unit 'px'"),
    ],
)
def test_implausible_units_are_named(tmp_path, table, message):
    with pytest.raises(GpmpcError, match=message):
        read(tmp_path, {"a": csv(table)})


def test_the_cure_for_a_datasets_layout_in_other_units_works(tmp_path):
    in_feet = (PLAIN / FOOT).assign(timestamp_ms=1000 * PLAIN.t).drop(columns="t")
    with pytest.raises(GpmpcError, match=r"taken for INTERACTION.*\[recordings\.columns\].*units\.position=ft"):
        read(tmp_path, {"a": csv(in_feet)}, units__position="ft")
    cure = {"columns__t": "timestamp_ms", "units__time": "ms", "units__position": "ft"}
    assert_are_the_cars(read(tmp_path, {"a": csv(in_feet)}, **cure))


def test_sizes_without_a_unit_beside_positions_in_feet_are_pointed_out(tmp_path):
    mixed = PLAIN.assign(x=PLAIN.x / FOOT, y=PLAIN.y / FOOT).rename(columns={"x": "x [ft]", "y": "y [ft]"})
    assert_are_the_cars(found := read(tmp_path, {"a": csv(mixed)}))
    assert len(found.notes) == 1 and "recordings.units.size" in found.notes[0]
    assert read(tmp_path, {"a": csv(mixed)}, units__size="m").notes == ()


def test_an_unknown_file_is_told_what_it_has_and_lacks(tmp_path):
    files = {"a": workbook(PLAIN[:9].rename(columns={"x": "East", "y": "North"}))}
    with pytest.raises(GpmpcError, match=r"sheet 'Tracks' has 'track_id, t, East, North.*this lacks 'Nort'"):
        read(tmp_path, files, columns__x="East", columns__y="Nort")
    with pytest.raises(GpmpcError, match="--fcd-output"):
        read(tmp_path, {"a": "<net/>"})


def test_coarse_samples_are_pointed_out(tmp_path):
    assert "1 s apart" in read(tmp_path, {"a": csv(PLAIN[CARS.frame % 10 == 0])}).notes[0]


def test_speeds_that_could_be_feet_are_pointed_out(tmp_path):
    table = (PLAIN / FOOT).assign(t=PLAIN.t)[["track_id", "t", "x", "y"]]
    assert "in feet" in read(tmp_path, {"a": csv(table)}).notes[0]


def test_labels_in_an_unmarked_code_page_are_not_guessed(tmp_path):
    files = {"a": csv(PLAIN.assign(approach="север")).encode("cp1251")}
    with pytest.raises(GpmpcError, match=r"line 2: .* set recordings\.encoding"):
        read(tmp_path, files)
    assert read(tmp_path, files, encoding="cp1251").tracks[0].approach == "север"
    assert read(tmp_path, {"a": csv(PLAIN.assign(approach="Süd")).encode("cp1252")}).tracks[0].approach == "Süd"


@pytest.mark.parametrize("name", ["fcd in xz", "bzip2", "excel", "zip", "tar", "parquet in a zip", "dates"])
def test_what_is_cut_short_or_too_large_is_refused_by_name(tmp_path, monkeypatch, name):
    content = FILES[name]()["a"]
    with pytest.raises(GpmpcError, match=r"cut\.bin.*(damaged|not an intact)"):
        read(tmp_path, {"cut.bin": content[: len(content) * 9 // 10]})
    monkeypatch.setattr(sources, "MAX_ROWS", 1000)
    with pytest.raises(GpmpcError, match=r"long\.bin.*more rows than the limit of 1,000"):
        read(tmp_path, {"long.bin": content})
    monkeypatch.undo()
    monkeypatch.setattr(sources, "MAX_BYTES", len(content) + 1 if name != "dates" else 100)
    with pytest.raises(GpmpcError, match=r"large\.bin.*more than the limit"):
        read(tmp_path, {"large.bin": content})


@cache
def small(name):
    few = {key: table.iloc[:40] for key, table in TABLES.items()}
    packed = {
        "fcd": layouts.fcd().partition('<timestep time="4.00">')[0] + "</fcd-export>",
        "excel": workbook(few["plain"]),
        "parquet": few["plain"].to_parquet(),
        "zip": zipped({"a.csv": csv(few["plain"])}),
        "tar": tarred({"a.csv": csv(few["plain"])}),
    }
    content = packed[name] if name in packed else csv(few[name])
    return content.encode() if isinstance(content, str) else content


@pytest.mark.parametrize("name", [*TABLES, "fcd", "excel", "parquet", "zip", "tar"])
@given(
    st.floats(0, 1),
    st.integers(0, 40),
    st.binary(max_size=6) | st.sampled_from([b"inf", b"1e308", b'"', b",,", b"\n", b":"]),
)
def test_damage_gives_tracks_or_a_message_but_never_a_traceback(tmp_path_factory, name, share, cut, patch):
    content = small(name)
    at = int(share * len(content))
    try:
        tracks = read(tmp_path_factory.mktemp("damaged"), {"mine": content[:at] + patch + content[at + cut :]}).tracks
    except GpmpcError as error:
        assert "mine" in str(error)
    else:
        assert all(np.isfinite(track.positions).all() and np.isfinite(track.velocities).all() for track in tracks)


def lines_of(rows, separator="; "):
    return "".join(separator.join(map(str, row)) + "\r\n" for row in rows)


def padded(rows):
    return pd.DataFrame(zip_longest(*rows), dtype=object).T


ROW_PER_VEHICLE = {
    "as published": lambda rows: codecs.BOM_UTF8 + lines_of(rows).encode(),
    "commas": lambda rows: lines_of(rows, ", "),
    "padded by a spreadsheet": lambda rows: csv(padded(rows), sep=";", header=False),
    "decimal commas": lambda rows: lines_of(rows[:1]) + lines_of(rows[1:]).replace(".", ","),
    "joined end to end": lambda rows: lines_of([*rows[:9], [], rows[0], *rows[9:]]),
    "zipped": lambda rows: zipped({"a.csv": lines_of(rows)}),
    "workbook": lambda rows: workbook(padded(rows), header=False),
}


@pytest.mark.parametrize("spelling", ROW_PER_VEHICLE)
@pytest.mark.parametrize(("name", "layout"), [("pNEUMA", layouts.pneuma), ("DataFromSky", layouts.data_from_sky)])
def test_a_row_for_each_vehicle(tmp_path, monkeypatch, name, layout, spelling):
    monkeypatch.setattr(vehicle_rows, "ROWS_AT_ONCE", 1000)  # so that the file is read in several pieces
    files = {"a.csv": ROW_PER_VEHICLE[spelling](layout())}
    recordings = read(tmp_path, files, types__Car__length=5.0)
    assert list(recordings.formats.values()) == [name]
    assert recordings.types_left_out == {"Bicycle": 1}
    assert_are_the_cars(recordings, 1e-3, layouts.ATHENS)  # m: the utm package's round trip


@pytest.mark.parametrize(
    ("layout", "change", "message"),
    [
        (layouts.pneuma, lambda text: text.rsplit(";", 3)[0], r"a\.csv, line 26: its last sample has no 'time'"),
        (layouts.pneuma, lambda text: text.replace("; 37.9", "; N37.9", 1), r"line 2: 'N37\.9\d+' in column 'lat'"),
        (layouts.data_from_sky, lambda text: text.replace("[m]", "[px]"), r"a\.csv: .* Georegister the video"),
    ],
)
def test_a_fault_in_a_vehicles_row_is_named(tmp_path, layout, change, message):
    with pytest.raises(GpmpcError, match=message):
        read(tmp_path, {"a.csv": change(lines_of(layout()))})


def test_the_row_of_a_vehicle_that_waits_for_long_may_be_megabytes(tmp_path):
    header, first, *others = layouts.pneuma()
    waiting = [cell for step in range(-45_000, 0) for cell in (*first[4:9], step / 25)]
    text = lines_of([header, [*first[:4], *waiting, *first[4:]], *others])
    assert len(text) > 2 << 20 and max(map(len, read(tmp_path, {"a.csv": text}).tracks)) > 18_000
