"""GEFF graphs, as the geff library writes and reads them."""

import geff
import numpy as np
import pandas as pd
import pytest
from geff.core_io import read_to_memory, write_arrays

from runtumble import InputError, read_tracks
from runtumble.io import libraries

# A cell that divides after three frames, another with a gap, and a spot with no links.
FRAME = np.array([0, 1, 2, 3, 4, 3, 4, 0, 1, 3, 2])
X = np.array([0, 2, 4, 6, 8, 5, 6, 40, 42, 46, 90.0])
Y = X[::-1] + 100
EDGES = np.array([[0, 1], [1, 2], [2, 3], [3, 4], [2, 5], [5, 6], [7, 8], [8, 9]])
SCALED = [
    {"name": "t", "type": "time", "unit": "frame", "scale": 50, "scaled_unit": "millisecond"},
    {"name": "y", "type": "space", "unit": "pixel", "scale": 250, "scaled_unit": "nanometer"},
    {"name": "x", "type": "space", "unit": "pixel", "scale": 0.5, "scaled_unit": "micrometer"},
]
TABLE = pd.DataFrame(
    {"track": [*"aaabb"], "t": [0, 0.1, 0.3, 0, 0.1], "x": X[:5], "y": Y[:5], "z": X[5:10]}
)


def save(path, axes=SCALED, zarr_format=2, edge_properties=None, **more):
    """Write the graph with its nodes out of order, and with ids that are not row numbers."""
    order = np.random.default_rng(0).permutation(len(X))
    values = dict(zip((axis["name"] for axis in axes), (FRAME, Y, X), strict=True)) | more
    metadata = geff.GeffMetadata(
        directed=True, axes=axes, node_props_metadata={}, edge_props_metadata={}
    )
    nodes = {name: {"values": column[order], "missing": None} for name, column in values.items()}
    edges = {name: {"values": v, "missing": None} for name, v in (edge_properties or {}).items()}
    write_arrays(
        path, 3 * order + 5, nodes, 3 * EDGES + 5, edges, metadata, zarr_format=zarr_format
    )
    return path


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_scales_units_and_branches(tmp_path, zarr_format):
    ids = np.array([4] * 7 + [9] * 3 + [11])
    tracks = read_tracks(save(tmp_path / "a.geff", zarr_format=zarr_format, track_id=ids))
    assert tracks.ids.tolist() == ["4_1", "4_2", "4_3", "9", "11"]
    rows = [0, 1, 2, 5, 6, 3, 4, 7, 8, 9, 10]
    np.testing.assert_allclose(tracks.positions, np.c_[X / 2, Y / 4][rows])
    np.testing.assert_allclose(tracks.t, FRAME[rows] / 20)
    assert (tracks.fps, tracks.length_unit) == (pytest.approx(20), "µm")


def test_a_graph_without_units_is_in_pixels_and_frames(tmp_path):
    axes = [{"name": "n", "type": "time"}, *({"name": n, "type": "space"} for n in ("row", "col"))]
    solution = {"solution": np.arange(len(EDGES)) != 4}
    path = save(tmp_path / "a.geff", axes, edge_properties=solution)
    with pytest.raises(InputError, match="--fps"):
        read_tracks(path)
    tracks = read_tracks(path, fps=10)
    assert (tracks.length_unit, sorted(np.diff(tracks.offsets))) == ("pixel", [2, 3, 5])
    assert sorted(tracks.positions[:, 0]) == sorted(X[:10])
    assert "'col' as x, 'row' as y" in tracks.notices[0]
    assert "Left out 1 spot with no track." in tracks.notices[1]


def test_a_given_pixel_size_replaces_the_scale(tmp_path):
    tracks = read_tracks(save(tmp_path / "a.geff"), pixel_size=2)
    assert sorted(tracks.positions[:, 0]) == sorted(2 * X[:10])


@pytest.mark.parametrize("lost", ["nodes/ids/0", "edges/ids/0.0", "nodes/props/x/values/.zarray"])
def test_an_incomplete_copy_is_refused(tmp_path, lost):
    (save(tmp_path / "a.geff") / lost).unlink()
    with pytest.raises(InputError, match="damaged or cut short"):
        read_tracks(tmp_path / "a.geff")


def test_convert_writes_what_the_library_and_we_read_back(cli, tmp_path):
    source, out = tmp_path / "in.csv", tmp_path / "out.geff"
    pd.concat([TABLE.assign(file=name, x=TABLE.x + len(name)) for name in ("p", "qq")]).to_csv(
        source
    )
    assert cli("convert", source, "--out", out).code == 0
    graph = read_to_memory(out, data_validation=geff.validate.data.ValidationConfig(tracklet=True))
    assert graph["edge_ids"].tolist() == [[0, 1], [1, 2], [3, 4], [5, 6], [6, 7], [8, 9]]
    assert [axis.unit for axis in graph["metadata"].axes] == ["second", *["micrometer"] * 3]
    pd.testing.assert_frame_equal(read_tracks(out).to_frame(), read_tracks(source).to_frame())


def test_only_our_own_unedited_graph_is_replaced(cli, tmp_path):
    source, out = tmp_path / "in.csv", tmp_path / "out.geff"
    TABLE.to_csv(source)
    save(out)
    assert "--force" in cli("convert", source, "--out", out).stderr
    assert "is an input" in cli("convert", out, "--out", out, "--force").stderr
    assert cli("convert", source, "--out", out, "--force").code == 0
    assert cli("convert", source, "--out", out, "--columns", "z=none").code == 0
    assert read_tracks(out).dims == 2
    (out / "notes.txt").write_text("mine")
    assert "is a folder" in cli("convert", source, "--out", out, "--force").stderr
    assert (out / "notes.txt").exists()


def test_a_missing_library_is_one_line_with_its_command(cli, tmp_path, monkeypatch):
    path = save(tmp_path / "a.geff")
    monkeypatch.setattr(libraries, "find_spec", lambda name: None)
    outcome = cli("convert", path, "--out", tmp_path / "out.csv")
    assert outcome.code != 0
    assert 'pip install "runtumble[microscopes]"' in " ".join(outcome.stderr.split())


def test_the_shared_graph(data):
    tracks = read_tracks(data / "microscopes/tracks.geff")
    assert (tracks.fps, tracks.notices) == (pytest.approx(20), ())
    steps = np.diff(tracks.positions[: tracks.offsets[1]], axis=0)
    np.testing.assert_allclose(np.hypot(*steps.T) * tracks.fps, 20)
