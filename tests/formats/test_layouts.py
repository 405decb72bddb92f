"""Wide tables, folders and arrays give the recording that was written into them, or say why not."""

import io
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from formats.samples import workbook
from scipy.io import savemat

from runtumble import InputError, read_tracks
from runtumble.io import limits

FPS = 20
# Four tracks of 40 frames. The second starts late, and the third has a gap.
BLOCK = np.random.default_rng(0).normal(0.5, 1, (4, 40, 2)).cumsum(axis=1).round(3)
BLOCK += 100 * np.arange(1, 5)[:, None, None]
BLOCK[1, :5] = BLOCK[2, 10] = np.nan
FRAMES = np.arange(40)
TIMES = FRAMES / FPS
SEEN = ~np.isnan(BLOCK[..., 0])
TRACKS = [np.c_[TIMES, path][seen] for path, seen in zip(BLOCK, SEEN, strict=True)]
LONG = np.vstack([np.c_[np.full(len(track), i + 1), track] for i, track in enumerate(TRACKS)])
TABLE = pd.DataFrame(LONG, columns=["track", "t", "x", "y"])


def assert_is_the_recording(tracks, start=0):
    assert (tracks.fps, tracks.length_unit) == (FPS, "µm")
    assert np.diff(tracks.offsets).tolist() == [40, 35, 39, 40]
    np.testing.assert_allclose(np.c_[tracks.t - start, tracks.positions], LONG[:, 1:], atol=1e-9)


def wide(x, y, clock="Time (s)"):
    titles = [title.format(i) for i in range(1, 5) for title in (x, y)]
    return pd.DataFrame(np.c_[TIMES, np.hstack(BLOCK)], columns=[clock, *titles])


WIDE = {
    "numbered": wide("X{}", "Y{}").to_csv(index=False),
    "named": wide("Cell {} x (µm)", "Cell {} y (µm)").to_csv(index=False).encode("cp1252"),
    "bracketed": wide("x({})", "y({})").to_csv(sep=";", decimal=","),
    "repeated": "Film 3\n,a,,b,,c,,d,\n" + wide("X", "Y").to_csv(index=False),
    "behind #": "# " + wide("x_{}", "y_{}", "t").to_csv(index=False, sep=" ", na_rep="nan"),
    "workbook": workbook(tracks=wide("pos_x_{}", "pos_y_{}")),
}


@pytest.mark.parametrize("name", WIDE)
def test_wide_table(write, name):
    tracks = read_tracks(write(WIDE[name]))
    assert_is_the_recording(tracks)
    assert tracks.notices == ()


def test_wide_dataframes():
    assert_is_the_recording(
        read_tracks(TABLE.astype({"track": int}).pivot(index="t", columns="track"))
    )
    assert_is_the_recording(read_tracks(pd.read_csv(io.StringIO(wide("x", "y").to_csv()))))
    untimed = read_tracks(wide("x{}", "y{}").iloc[:, 1:], fps=FPS, pixel_size=1)
    assert_is_the_recording(untimed)
    assert "each row" in untimed.notices[0]


@pytest.mark.parametrize("titles", ["t,x,y,vx,vy", "t,x,y,x1,y1", "t,head_x,head_y,tail_x,tail_y"])
def test_other_pairs_of_columns_are_not_tracks(titles):
    with pytest.raises(InputError, match="no column for track"):
        read_tracks(pd.DataFrame(np.c_[TIMES, BLOCK[0], BLOCK[3]], columns=titles.split(",")))


def test_a_wide_table_that_lacks_a_column_is_refused():
    with pytest.raises(InputError, match="'X4' lacks its partner"):
        read_tracks(wide("X{}", "Y{}").iloc[:, :-1])


@pytest.mark.parametrize("suffix", ["csv", "parquet", "npy"])
def test_a_folder_of_tracks_is_one_recording(tmp_path, suffix):
    for name, track in zip(["c1", "c2", "c9", "c10"], TRACKS, strict=True):
        path, table = tmp_path / f"{name}.{suffix}", pd.DataFrame(track, columns=list("txy"))
        np.save(path, track) if suffix == "npy" else getattr(table, f"to_{suffix}")(path)
    (tmp_path / "README.txt").write_text("Filmed on Monday.")
    tracks = read_tracks(tmp_path)
    assert_is_the_recording(tracks)
    assert (tracks.ids.tolist(), len(tracks.sources)) == (["c1", "c2", "c9", "c10"], 1)


def test_a_folder_keeps_its_ids_and_names_what_is_wrong(tmp_path):
    for track, part in TABLE.groupby("track"):
        part.to_csv(tmp_path / f"{track}.csv", index=False)
    (tmp_path / "notes.txt").write_text("Filmed on Monday.")
    tracks = read_tracks(tmp_path)
    assert tracks.ids.tolist() == [1, 2, 3, 4]
    assert "notes.txt" in tracks.notices[0]
    assert "give their folder" in read_tracks(tmp_path.glob("*.csv")).notices[0]
    for text, message in [
        (TABLE.to_csv(), r"several tracks.*\*\.csv"),
        ("t,x (nm),y\n0,1,2\n", "same columns and units"),
        ("t,x,y\n0,1,2\n0,1,3\n", r"z\.csv, line 3.*two points"),
    ]:
        (tmp_path / "z.csv").write_text(text)
        with pytest.raises(InputError, match=message):
            read_tracks(tmp_path)


def save_73(path, variables):
    """MATLAB's version 7.3, in HDF5. Tuples are struct arrays, and lists cell arrays."""

    def store(group, name, value):
        def referenced(items):
            refs = file.require_group("#refs#")
            stored = [store(refs, str(len(refs)), item).ref for item in items]
            return np.array([stored], dtype=h5py.ref_dtype)

        if isinstance(value, dict | tuple):
            node, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    store(node, field, value[field])
                else:
                    node[field] = referenced(one[field] for one in value)
        elif isinstance(value, list):
            node, kind = group.create_dataset(name, data=referenced(value)), "cell"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_7(path, variables):
    def stored(value):
        if isinstance(value, dict):
            return {field: stored(inner) for field, inner in value.items()}
        if not isinstance(value, list | tuple):
            return value
        is_cell = isinstance(value, list)
        array = np.empty(len(value), object if is_cell else [(f, object) for f in value[0]])
        for i, one in enumerate(value):
            array[i] = one if is_cell else tuple(one.values())
        return array

    savemat(path, stored(variables), do_compression=True)


def save_npz(path, variables):
    with open(path, "wb") as file:
        np.savez_compressed(file, **variables)


ARRAYS = {
    "matrix": {"data": LONG, "fps": 20.0},
    "matrix on its side": {"data": LONG.T},
    "vectors": dict(TABLE.items()) | {"background": np.ones((9, 9))},
    "tracks by frames": {"X": BLOCK[..., 0], "Y": BLOCK[..., 1], "time": TIMES},
    "frames by tracks": {"x": BLOCK[..., 0].T, "y": BLOCK[..., 1].T, "t": np.tile(TIMES, (4, 1)).T},
    "block": {"positions": BLOCK, "t": TIMES},
    "numbered": {f"track{i}": track for i, track in enumerate(TRACKS)},
}


@pytest.mark.parametrize("save", [save_npz, save_7, save_73])
@pytest.mark.parametrize("name", ARRAYS)
def test_plain_arrays(tmp_path, save, name):
    save(tmp_path / "a.mat", {key: np.asarray(value) for key, value in ARRAYS[name].items()})
    assert_is_the_recording(read_tracks(tmp_path / "a.mat"))


def test_npy(tmp_path):
    for array, options in [
        (LONG.astype(">f8"), {}),
        (np.array([tuple(row) for row in LONG], [(title, float) for title in TABLE]), {}),
        (LONG[:, ::-1], {"columns": "track=4,t=3,x=2,y=1"}),
        (BLOCK, {"fps": FPS, "pixel_size": 1}),
        (BLOCK.swapaxes(0, 1), {"fps": FPS, "pixel_size": 1}),
    ]:
        np.save(tmp_path / "a.npy", array)
        assert_is_the_recording(read_tracks(tmp_path / "a.npy", **options))


@pytest.mark.parametrize("save", [save_7, save_73])
def test_matlab_trackers(tmp_path, save):
    path = tmp_path / "a.mat"
    save(path, {"cells": TRACKS})
    assert_is_the_recording(read_tracks(path))

    swimmers = [{"x": p[:, :1], "y": p[:, 1:], "time": TIMES, "trajID": 7.0} for p in BLOCK]
    save(path, {"tracks": tuple(swimmers), "mask": np.ones((5, 5))})
    tracks = read_tracks(path)
    assert_is_the_recording(tracks)
    assert (tracks.sources[0].format, tracks.notices) == ("SwimTracker", ())

    structs = []
    for positions, seen in zip(BLOCK, SEEN, strict=True):
        first = seen.argmax()
        row = np.c_[2 * positions, 0 * positions[:, [0] * 6]][first:].reshape(1, -1)
        events = np.array([[first + 1, 1, 1, np.nan], [40, 2, 1, np.nan]])
        structs.append({"tracksCoordAmpCG": row, "seqOfEvents": events})
    save(path, {"tracksFinal": tuple(structs)})
    assert_is_the_recording(read_tracks(path, fps=FPS, pixel_size=0.5), start=1 / FPS)

    bugs = [np.c_[(t[:, 0] * FPS).round(), 4 * t[:, 1:], 50 + t[:, 1], t[:, 1]] for t in TRACKS]
    scales = {"ScaleXY": 0.25, "ScaleZ": 0.1, "RoughFocus": 50.0}
    save(path, {"B": {"Bugs": bugs, "Parameters": {"fps": 20.0, "Refstack": scales}}})
    tracks = read_tracks(path)
    np.testing.assert_allclose(tracks.positions, LONG[:, [2, 3, 2]] * [1, 1, 0.1])
    assert (tracks.fps, tracks.notices) == (FPS, ())


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"a": LONG[:, ::-1]}, "154 × 4 numbers without titles.*--columns 'track=1"),
        ({"a": LONG[:, [1, 0, 2, 3]]}, "without titles"),
        ({"a": np.c_[LONG, np.random.default_rng(0).random(154)]}, "without titles"),
        ({"raw": LONG, "smooth": LONG}, r"raw \(154 × 4\), smooth.*variable=raw"),
        (dict(zip("xy", np.random.default_rng(0).random((2, 9, 9)), strict=True)), "either side"),
        ({"x": TIMES, "y": TIMES[1:]}, "same length"),
        ({"speed": TIMES}, "no tracks in a known layout.*speed"),
    ],
)
@pytest.mark.parametrize("save", [save_npz, save_7])
def test_an_ambiguous_file_says_what_it_holds(tmp_path, save, variables, message):
    save(tmp_path / "a.mat", variables)
    with pytest.raises(InputError, match=message):
        read_tracks(tmp_path / "a.mat")


def test_a_variable_is_chosen_by_name(tmp_path):
    save_7(tmp_path / "a.mat", {"smooth": 2 * LONG, "raw": LONG})
    assert_is_the_recording(read_tracks(tmp_path / "a.mat", columns="variable=raw"))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("This was unpickled.",)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([Trap()]))
    np.savez(tmp_path / "a.npz", tracks=np.array([Trap()]))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError, match="pickle"):
            read_tracks(tmp_path / name)


@pytest.mark.parametrize("save", [save_npz, save_7, save_73])
def test_limits_and_damage(tmp_path, monkeypatch, save):
    path = tmp_path / "a.mat"
    save(path, {"data": LONG})
    for limit in ("ARRAY_BYTES", "ROWS", "COLUMNS"):
        with monkeypatch.context() as patch:
            patch.setattr(limits, limit, 3)
            with pytest.raises(InputError, match="over the limit of 3"):
                read_tracks(path)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(InputError, match="damaged or cut short"):
        read_tracks(path)


def test_a_header_that_claims_a_vast_array_is_refused_unread(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("a.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 4)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="over the limit"):
        read_tracks(tmp_path / "a.npz")


def test_a_matlab_file_may_not_lead_elsewhere_or_in_circles(tmp_path):
    save_73(tmp_path / "other.mat", {"data": LONG})
    save_73(tmp_path / "a.mat", {"cells": [LONG]})
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        file["cells"][0, 0] = file["cells"].ref
    with pytest.raises(InputError, match="nesting"):
        read_tracks(tmp_path / "a.mat")
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        file["a"] = h5py.ExternalLink(str(tmp_path / "other.mat"), "data")
    with pytest.raises(InputError, match="elsewhere"):
        read_tracks(tmp_path / "a.mat")


def folder_of_tracks(folder, table):
    for track, rows in table.groupby("track"):
        rows.drop(columns="track").to_csv(folder / f"{track:.0f}.csv", index=False)
    return folder


def test_cell_lengths_survive_a_folder_and_a_geff(cli, tmp_path):
    (folder := tmp_path / "tracks").mkdir()
    folder_of_tracks(folder, TABLE.assign(cell_length=TABLE.track + 1))
    cli("convert", folder, "--out", tmp_path / "all.geff")
    for source in (folder, tmp_path / "all.geff"):
        np.testing.assert_array_equal(read_tracks(source).to_frame().cell_length, TABLE.track + 1)


def test_a_wide_table_may_have_a_column_of_cell_lengths():
    assert_is_the_recording(read_tracks(wide("X{}", "Y{}").assign(cell_length=2.0)))


def test_convert_overwrites_no_track_of_its_folder(cli, tmp_path):
    first = folder_of_tracks(tmp_path, TABLE) / "1.csv"
    content = first.read_bytes()
    cli("convert", tmp_path, "--out", first, "--force")
    assert first.read_bytes() == content


def test_cell_lengths_in_pixels_are_scaled_with_the_positions():
    tracks = read_tracks(TABLE.assign(cell_length=4.0, unit="pixel"), pixel_size=0.5)
    assert set(tracks.to_frame().cell_length) == {2.0}


def test_resampled_points_keep_the_label_of_the_nearest_row():
    times = np.r_[np.arange(90) / 30, 3 + np.arange(60) / 20]
    table = pd.DataFrame({"track": 1, "t": times, "x": 20 * times, "y": 0.0}, np.arange(150) + 500)
    tracks = read_tracks(table)
    assert tracks.n_points < len(table)
    np.testing.assert_allclose(table.t[tracks.rows], tracks.t, atol=1 / 59)
