import copy
import math
import pickle
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import runtumble as rt
from runtumble.simulation.parts import Part
from runtumble.simulation.presets import PRESETS
from runtumble.turns import distributions

ROOT = Path(__file__).parents[2]
ECOLI = rt.Scenario.preset("ecoli")
PATHWAY = {"model": "pathway"}
GRID = {"kind": "grid", "spacing": 10}
ELABORATE = ECOLI.replace(
    {
        "swimmer.speed": np.float32(0.1),
        "swimmer.phases.0.turn": distributions.TabulatedLaw(
            tuple(np.linspace(0, 1, 41)), (1 / 3,) * 40
        ),
        "swimmer.phases.1.turn": distributions.MixtureLaw(
            (distributions.BetaLaw(1, 0.4), distributions.NarrowLaw.flick()), (1e-30, 2)
        ),
    },
    description='A "quoted" C:\\name\n\t""" and\r µ\x7f"',
    cells=np.int64(3),
    space={"boundary": "periodic", "size": np.array([10, 20, math.inf])},
    sensing=PATHWAY,
    field=GRID | {"values": np.arange(24).reshape(2, 3, 4) / 7},
)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "cells.toml").write_bytes(text.encode(encoding))
        return rt.Scenario.read(tmp_path / "cells.toml")

    return read


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_cites_reads_back_and_swims(name, read):
    scenario = rt.Scenario.preset(name)
    assert re.search(r"\d{4}\)", scenario.description)
    assert read(scenario.to_toml()) == scenario
    assert np.ptp(rt.simulate(scenario.replace(cells=2, seconds=3)).tracks.positions) > 5


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.toml")), ids=lambda path: path.name)
def test_an_example_swims(path):
    assert rt.simulate(rt.Scenario.read(path).replace(cells=50, seconds=5)).tracks.n_points


def test_any_scenario_reads_back_exactly(read):
    again = read(ELABORATE.to_toml())
    assert again == ELABORATE == pickle.loads(pickle.dumps(ELABORATE))
    assert hash(again) == hash(ELABORATE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(encoding, read):
    assert read(ECOLI.to_toml().replace("\n", "\r\n"), encoding) == ECOLI


def test_a_grid_file_is_found_beside_its_scenario_and_travels_with_it(tmp_path, read):
    np.save(tmp_path / "c.npy", np.asfortranarray([[1, 2, 3], [4, 5, 6]]))
    tables = '[sensing]\nmodel = "pathway"\n[field]\nkind = "grid"\nspacing = 1\nfile = "c.npy"'
    scenario = read(ECOLI.to_toml() + tables)
    assert read(scenario.to_toml()) == scenario
    (tmp_path / "c.npy").unlink()
    sent = pickle.loads(pickle.dumps(scenario)).replace(cells=5)
    assert sent.field.nodes.tolist() == [[1, 2, 3], [4, 5, 6]]


def test_a_bad_grid_file_is_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[{}]]), allow_pickle=True)
    np.save(tmp_path / "nan.npy", np.full((2, 2), np.nan))
    whole = (tmp_path / "nan.npy").read_bytes()
    (tmp_path / "cut.npy").write_bytes(whole[:-5])
    (tmp_path / "header.npy").write_bytes(whole.replace(b"}", b"("))
    (tmp_path / "text.npy").write_text("1,2\n3,4")
    for name in ("objects", "nan", "cut", "header", "text", "absent"):
        with pytest.raises(rt.InputError, match=r"field\.file"):
            ECOLI.replace(sensing=PATHWAY, field=GRID | {"file": tmp_path / f"{name}.npy"})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"swimmer.sped": 1}, "swimmer.sped: unknown key. Did you mean 'speed'?"),
        ({"fps": 1}, "fps: unknown key. Did you mean 'camera.fps'?"),
        (
            {"swimmer.phases.1.turn.gama": 1},
            "phases.1.turn.gama: unknown key. Did you mean 'gamma'",
        ),
        ({"swimmer.phases.1.turn.law": "betta"}, "law: unknown value 'betta'. Did you mean 'beta'"),
        ({"space.boundary": "reflect"}, "Did you mean 'reflecting'?"),
        ({"swimmer.phases.1.turn": 68}, "turn: must be a table with the key 'law'"),
        ({"swimmer.phases.2.duration": 1}, "a place in the list, 0 to 1"),
        ({"swimmer": {"speed": 1}}, "swimmer.phases: is missing"),
        ({"swimmer.speed": "20 µm/s"}, "swimmer.speed: must be a number"),
        ({"swimmer.speed": True}, "swimmer.speed: cannot be true or false"),
        ({"swimmer.phases.0.duration": math.nan}, "phases.0.duration: must be"),
        ({"swimmer.phases.0.duration": math.inf}, "give one phase only"),
        ({"swimmer.phases.0.duration": 0, "swimmer.phases.1.duration": 0}, "0.001 s or more"),
        ({"swimmer.phases.0.shape": 2}, 'shape: applies only with duration_law = "gamma"'),
        ({"swimmer.phases.0.duration_law": "power-law"}, "exponent: is missing"),
        ({"swimmer.phases.1.turn": {"law": "beta", "mean_deg": 10, "sd_deg": 50}}, "below 41.23"),
        ({"space.boundary": "periodic"}, "space.size: is missing"),
        ({"space.size": [1, 1]}, "space.size: needs 3 numbers"),
        ({"space.size": [1, 1, 1], "space.start": [0, 0, 1]}, "outside the box"),
        ({"sensing": PATHWAY}, "nothing to sense"),
        ({"sensing": PATHWAY, "field": GRID | {"values": [[1, 2], [3]]}}, "unequal length"),
        ({"dims": "3"}, "without quotes"),
        ({"swimmer.phases.0.kind": "RUN"}, "Did you mean 'run'?"),
        ({"dims": 4}, "Choose from: 2, 3"),
        ({"format": 2, "novelty": 1}, "reads only format 1. Upgrade"),
        ({"seconds": 0.01}, "shorter than one frame"),
        ({"seconds": 1e6}, "frames a cell are over the limit"),
        ({"max_step": 1e-7}, "steps a cell are over the limit"),
        ({"cells": 10**10, "seconds": 1000}, "steps in all are over the limit"),
    ],
)
def test_a_mistake_is_named_and_placed(changes, message):
    with pytest.raises(rt.InputError, match=re.escape(message)):
        ECOLI.replace(changes)


def test_a_mistake_in_a_file_names_the_file(read):
    with pytest.raises(rt.InputError, match=r"cells\.toml: camera\.fsp: unknown key"):
        read(ECOLI.to_toml().replace("fps =", "fsp ="))
    with pytest.raises(rt.InputError, match=r"cells\.toml is not valid TOML.*line 1"):
        read("seconds = 1,5")
    with pytest.raises(rt.InputError, match="not valid TOML"):
        read("cells = " + "[" * 5000)


def paths_in(node, path=()):
    items = node.items() if isinstance(node, dict) else enumerate(node[:2])
    for key, value in items:
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from paths_in(value, (*path, key))


@pytest.mark.parametrize(
    "odd", [-1, 0, 1e-300, 1e300, 10**400, math.nan, "x", [], {}, [[]]], ids=type
)
def test_an_odd_value_anywhere_is_refused_or_swims(odd):
    table = tomllib.loads(ELABORATE.replace(seconds=0.1).to_toml())
    refused = 0
    for *way, last in paths_in(table):
        node = changed = copy.deepcopy(table)
        for key in way:
            node = node[key]
        node[last] = odd
        try:
            assert np.isfinite(rt.simulate(rt.Scenario(**changed)).tracks.positions).all()
        except rt.InputError:
            refused += 1
    assert refused > 20


def test_simulate_refuses_what_it_cannot_hold():
    with pytest.raises(rt.InputError, match="stream it to a file"):
        rt.simulate(ECOLI.replace(cells=10**7))
    with pytest.raises(rt.InputError, match="needs a Scenario"):
        rt.simulate("ecoli")


def test_the_manual_lists_every_key():
    def keys(part):
        ours = [kind for kind in part.__subclasses__() if kind.__module__.startswith("runtumble")]
        return set(part.model_fields).union(*map(keys, ours)) - {"function"}

    pages = ("scenarios", "surroundings", "chemotaxis")
    manual = "".join(
        (ROOT / f"docs/reference/{page}.md").read_text(encoding="utf-8") for page in pages
    )
    assert not {key for key in keys(Part) if not re.search(rf"[`\[.]{key}[`\]]", manual)}


def test_a_change_of_kind_keeps_only_what_means_the_same():
    chemotaxis = rt.Scenario.preset("ecoli-chemotaxis")
    for changes in (
        {"sensing.model": "linear", "sensing.gain": 2},
        {"sensing.gain": 2, "sensing.model": "linear"},
    ):
        linear = chemotaxis.replace(changes)
        assert (linear.sensing.model, linear.sensing.gain) == ("linear", 2)
    assert linear.replace({"sensing.model": "brown-berg"}).sensing.gain == 660  # It is in s there.
    turn = ECOLI.replace({"swimmer.phases.1.turn.law": "langevin"}).swimmer.phases[1].turn
    assert (turn.law, turn.delta) == ("langevin", 9.062)
    with pytest.raises(rt.InputError, match=r"sensing\.gain: is missing"):
        chemotaxis.replace({"sensing.model": "linear"})
    with pytest.raises(rt.InputError, match=r"sensing\.H: unknown key"):
        chemotaxis.replace({"sensing.model": "xie", "sensing.H": 3})


@pytest.mark.parametrize("text", ["{} = 1", "[{}]", "x = {{{} = 1}}", 'x = """a"b"""\n{} = 1'])
@pytest.mark.parametrize("part", ["a.", '"=" . ', "'#'."])
def test_a_key_of_endless_parts_is_refused_at_once(text, part, read):
    with pytest.raises(rt.InputError, match="more than 16 parts"):
        read(text.format(part * 200_000 + "a"))


def test_dots_in_text_are_no_keys(read):
    dotted = ECOLI.replace(description="a." * 50 + "\n" + "." * 50)
    assert read(dotted.to_toml() + "# " + "." * 50) == dotted


def test_the_step_resolves_fast_sensing():
    field = {"kind": "linear", "concentration": 1, "gradient": [0, 0, 0]}
    for sensing, steps in (
        ({"model": "linear", "gain": 1, "rate": 50}, 500),
        ({"model": "pathway", "k_R": 10, "k_B": 10}, 510),
        ({"model": "brown-berg", "memory": 0.01}, 1000),
        ({"model": "brumley", "memory": 0.01}, 1000),
        ({"model": "xie", "tau_z": 0.02}, 500),
        ({"model": "xie"}, 100),
    ):
        assert (
            ECOLI.replace({"camera.fps": 1}, field=field, sensing=sensing).steps_per_frame == steps
        )


def test_surroundings_read_back(read):
    space = {"boundary": ["absorbing", "open", "aligning"], "size": [90, math.inf, 20]}
    spheres = {"shape": "sphere", "radii": [2, 3], "centres": [[9, 0, 0], [20, 0, 0]]}
    pillars = {"shape": "pillar", "radius": 4, "spacing": 60, "lattice": "hexagonal"}
    for parts in ({"obstacles": [spheres, pillars]}, {"flow": {"kind": "shear", "rate": 2}}):
        scenario = ECOLI.replace(space=space, **parts)
        assert read(scenario.to_toml()) == scenario
