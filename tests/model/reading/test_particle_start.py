"""Starts from lists and files, and our own frames given back."""

import pickle
from functools import cache
from pathlib import Path

import ase
import ase.io
import gsd.hoomd
import numpy as np
import pandas as pd
import pytest

import gpusticky
from gpusticky import InputError
from gpusticky.model.reading.particles import read_particles
from gpusticky.model.reading.start_file import disagreements, with_file_read

BENT = np.array([[0.25, 0.5, 0.75], [0.85, -0.3, 0.75], [0.85, -0.3, 1.75]])  # neighbours touch
TRIMER = {"count": 3, "links": "chain"}
ROW = "{x} {y} {z}"


def started(start, **keys):
    return read_particles(TRIMER | keys | {"start": start}, {})[0]


def differences(name, **keys):
    return " ".join(disagreements(with_file_read(name), started(name, **keys)))


def bonds_of(particles):
    return [particles.start_gap(pair) == 0 for pair in particles.pairs]


def xyz(comment="", row="C " + ROW, before="", after=""):
    rows = [row.format(x=x, y=y, z=z, index=index) for index, (x, y, z) in enumerate(BENT, 1)]
    Path("start.xyz").write_text(before + "\n".join(["3", comment, *rows]) + "\n" + after)
    return "start.xyz"


def gsd_file(box, positions=BENT, dimensions=None, **members):
    frame = gsd.hoomd.Frame()
    frame.configuration.box = box
    if dimensions:
        frame.configuration.dimensions = dimensions
    frame.particles.N = len(positions)
    frame.particles.position = positions
    for name, value in members.items():
        setattr(frame.particles, name, value)
    with gsd.hoomd.open("start.gsd", "w") as file:
        file.append(frame)
    return "start.gsd"


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"row": ROW},
        {"row": "6 " + ROW},
        {"row": "{index} C " + ROW},
        {"row": "C " + ROW + " # fixed"},
        {"row": "C {x}D+00 {y}d0 {z}"},
        {"before": "2\nfewer\nC 0 0 0\nC 5 0 0\n\n", "after": "\n \n\n"},
        {"comment": "properties = none to speak of"},
        {"comment": "Properties=species:S:1:q:R:1:pos:R:3", "row": "C 7 " + ROW},
        {"comment": "Properties = species:S:1:q:R:1:pos:R:3 time = 2", "row": "C 7 " + ROW},
        {"comment": "properties=species:s:1:q:r:1:pos:r:3", "row": "C 7 " + ROW},
        {"comment": 'PROPERTIES = "species : S : 1 : velo:R:3 : Pos:R:3"', "row": "C 7 8 9 " + ROW},
        {"comment": "Properties=pos:R:3:species:S:1:radius:R:1", "row": ROW + " C 0.5"},
        {"comment": "Properties=z:R:1:y:R:1:x:R:1", "row": "{z} {y} {x}"},
        {"comment": 'old="Properties=q:R:1:pos:R:3" Properties=pos:R:3:q:R:1', "row": ROW + " 7"},
        {"comment": 'Lattice="6 0 0 0 6 0 0 0 6" pbc="F F F"'},
    ],
    ids=str,
)
def test_xyz_is_read_in_its_many_forms(form, capsys):
    np.testing.assert_allclose(started(xyz(**form)).start, BENT, atol=1e-12)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("row", ["C " + ROW + " 0.5", "C " + ROW + " 0.1 0.2 0.3", "6 " + ROW + " 0.5"])
def test_unnamed_numbers_behind_the_position_get_a_note(row, capsys):
    np.testing.assert_allclose(started(xyz(row=row)).start, BENT, atol=1e-12)
    assert "taken from columns 2 to 4" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ({"row": ROW + " 0.5"}, "line 2: the rows have 4 numbers with no names"),
        ({"row": "0.5 " + ROW}, "4 numbers with no names"),
        ({"row": "C 0.5 " + ROW}, "4 numbers with no names"),
        ({"row": "C {index} " + ROW}, "4 numbers with no names"),
        ({"comment": "Properties=species:S:1:pos:R:3", "row": "C {index} " + ROW}, "4 numbers with no names"),
        ({"comment": "Properties=pos:R:3", "row": "1 " + ROW}, "line 3: it has 4 cells, and Properties names 3"),
        ({"comment": "Properties=species:S:1:forces:R:3"}, "names no position"),
        ({"comment": "Properties=species:S:one:pos:R:3"}, "cannot read Properties"),
        ({"row": "C {x} {y} nan"}, 'line 3: "nan" is not a finite number'),
        ({"row": "C {x} abc {z}"}, 'line 3: "abc" is not a finite number'),
        ({"row": "C 0,5 1,5 2,5"}, "line 3: give a species, and then x, y and z"),
        ({"row": "C {x} {y} 1e300"}, "particle 0 is not a number, or is far too large"),
        ({"before": "my cluster\n"}, 'line 1: "my cluster" is not a count'),
        ({"after": "3\n\nC 0 0 0\n"}, "line 6: this frame of 3 particles is cut short"),
        ({"after": "2\n\nC 0 0 0\nC 1 0 0\n"}, "last frame has 2 particles, and particles.count is 3"),
        ({"after": "3\n\nC 0 0 0\nC 1 0\nC 2 0 0\n"}, "line 9: .* has too few cells"),
    ],
    ids=str,
)
def test_xyz_that_could_be_misread_is_refused(form, words):
    with pytest.raises(InputError, match=words):
        started(xyz(**form))


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.xyz", b"", "is empty"),
        ("a.xyz", b"\x89PNG\r\n", "not a count of particles"),
        ("a.gsd", b"", "cannot be read as a GSD file"),
        ("a.gsd", b"3\n\nC 0 0 0\n" * 100, "cannot be read as a GSD file"),
        ("a.pdb", b"", "or an .xyz or .gsd file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_of_another_kind_is_refused(name, content, words):
    Path(name).write_bytes(content)
    with pytest.raises(InputError, match=words):
        started(name)


def test_a_file_that_is_absent_or_has_no_frames_is_refused():
    gsd.hoomd.open("none.gsd", "w").close()
    with pytest.raises(InputError, match="has no frames"):
        started("none.gsd")
    for name in ("absent.gsd", "absent.xyz"):
        with pytest.raises(InputError, match=f"Cannot read the start {name}"):
            started(name)


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (5, "or an .xyz or .gsd file"),
        (BENT[:2], "It has 2"),
        ([*BENT, [0, 0]], "It has 4"),
        ([BENT[0], BENT[1], [0, 0]], "That of particle 2 has 2"),
        (np.stack([BENT] * 3), "take one frame"),
        (BENT * 1.001, "are linked, but do not touch"),
        (BENT * 0.999, "overlap"),
    ],
)
def test_a_bad_list_is_refused(start, words):
    with pytest.raises(InputError, match=words):
        started(start)


def test_a_data_frame_is_a_list_of_rows():
    assert np.array_equal(started(pd.DataFrame(BENT, columns=list("xyz"))).start, BENT)


def test_images_are_unwrapped_along_the_edges_of_a_tilted_box():
    edges = np.array([[5, 0, 0], [3, 6, 0], [-1.75, 0.875, 7]])
    images = np.array([[0, 1, 0], [-1, 0, 2], [1, -1, -1]])
    wrapped = BENT - images @ edges
    atoms = ase.Atoms("C3", wrapped, cell=edges, pbc=True)
    atoms.set_array("image", images)
    ase.io.write("start.xyz", atoms)
    for name in (gsd_file([5, 6, 7, 0.5, -0.25, 0.125], wrapped, image=images), "start.xyz"):
        np.testing.assert_allclose(started(name).start, BENT, atol=1e-5)
        assert "has a tilted box of 5 × 6.7082 × 7.2683" in differences(name)


@pytest.mark.parametrize(
    ("edges", "box", "words"),
    [
        ((6, 6, 6), 6, ""),
        ((6.1, 6.1, 6.1), 6.1, ""),
        ((6, 6, 6), 7, "box of 6 × 6 × 6, and particles.box is 7"),
        ((6, 6, 9), 6, "box of 6 × 6 × 9, and particles.box is 6"),
        ((6, 6, 6), None, "and the problem has none"),
    ],
)
def test_another_box_is_found(edges, box, words):
    ase.io.write("start.xyz", ase.Atoms("C3", BENT, cell=edges, pbc=True))
    for name in (gsd_file([*edges, 0, 0, 0]), "start.xyz"):
        assert started(name, box=box).box == box
        told = differences(name, box=box)
        assert words in told and bool(told) == bool(words)


@pytest.mark.parametrize("height", [0, 1])
def test_a_flat_box_is_compared_in_its_plane(height):
    flat = np.array([[2.5, 0, 0], [-2.5, 0, 0], [-2.5, 1, 0]])
    name = gsd_file([6, 6, height, 0, 0, 0], flat, dimensions=2, image=[[0, 0, 0], [1, 0, 0], [1, 0, 0]])
    assert started(name, dimension=2, box=6).start == ((2.5, 0), (3.5, 0), (3.5, 1))
    assert not differences(name, dimension=2, box=6)
    with pytest.raises(InputError, match="does not lie in 2 dimensions: its z varies by 1"):
        started(xyz(), dimension=2)


def test_other_diameters_are_found():
    box = [6, 6, 6, 0, 0, 0]
    writers = [
        lambda: gsd_file(box, diameter=[0.8, 0.8, 0.8]),
        lambda: gsd_file(box, type_shapes=[{"type": "Sphere", "diameter": 0.8}]),
        lambda: xyz("Properties=species:S:1:pos:R:3:radius:R:1", "C " + ROW + " 0.4"),
        lambda: xyz("Properties=species:S:1:pos:R:3:Diameter:R:1", "C " + ROW + " 0.8"),
    ]
    for write in writers:
        assert "a diameter of 0.8, and particles.diameter gives it 1" in differences(write(), box=6)
        assert not differences(write(), box=6, diameter=0.8, links="none")


def test_a_gsd_file_with_no_diameters_says_nothing_of_them():
    keys = {"box": 6, "diameter": 0.9, "links": "none"}
    assert not differences(gsd_file([6, 6, 6, 0, 0, 0]), **keys)
    name = gsd_file([6, 6, 6, 0, 0, 0], type_shapes=[{"type": "Sphere", "diameter": 1}])
    assert "a diameter of 1," in differences(name, **keys)


def test_an_overlap_is_explained_by_the_diameters():
    with pytest.raises(InputError, match=r"overlap .* a diameter of 0\.8"):
        started(gsd_file([6, 6, 6, 0, 0, 0], diameter=[0.8] * 3), box=6, diameter=1.2)


@pytest.mark.parametrize("command", [gpusticky.estimate, gpusticky.paths, gpusticky.clusters])
def test_another_box_is_a_warning_of_the_run(command):
    name = gsd_file([6, 6, 6, 0, 0, 0])
    problem = gpusticky.Problem(particles=TRIMER | {"kappa": 1, "box": 7, "start": name}, observable="bonds")
    Path(name).unlink()
    problem = pickle.loads(pickle.dumps(problem)).replace(time=0.002)
    with pytest.warns(gpusticky.StickyWarning) as caught:
        found = command(problem, h=0.001, paths=4, backend="numpy")
    (warning,) = [text for text in found.warnings if "box of 6 × 6 × 6" in text]
    assert warning in [str(entry.message) for entry in caught]


def test_a_folder_keeps_that_warning_without_the_file():
    keys = TRIMER | {"box": 7, "start": gsd_file([6, 6, 6, 0, 0, 0])}
    with pytest.warns(gpusticky.StickyWarning, match="box of 6"):
        found = gpusticky.estimate(
            particles=keys, observable="gyration", time=0.002, h=0.001, paths=4, backend="numpy", out="run"
        )
    Path(keys["start"]).unlink()
    with pytest.warns(gpusticky.StickyWarning, match="box of 6"):
        assert gpusticky.report("run").mean == found.mean


@pytest.mark.parametrize("indices", ["012", "123", "201"])
@pytest.mark.parametrize("more", ["", " 0.5", " 1 2 3"])
def test_an_index_before_whole_coordinates_is_refused(indices, more):
    rows = [
        f"A {index} {position}{more}" for index, position in zip(indices, ["0 0 0", "1 0 0", "1 1.5 0.5"], strict=True)
    ]
    Path("start.xyz").write_text("\n".join(["3", "", *rows]))
    with pytest.raises(InputError, match="any might be x"):
        started("start.xyz", links="none")


@pytest.mark.parametrize("more", ["0.5", "0.5 12", "0.1 0.2 0.3"])
def test_a_straight_chain_is_no_index(more):
    Path("start.xyz").write_text("3\n\n" + "".join(f"A {x} 0 0 {more}\n" for x in range(3)))
    assert started("start.xyz").start == ((0, 0, 0), (1, 0, 0), (2, 0, 0))


SYSTEMS = {
    "chain": {"count": 5, "links": "chain", "kappa": 5},
    "discs in a box": {"count": 4, "dimension": 2, "kappa": 5, "box": 3.3, "diameter": [1, 0.7, 1.3, 1]},
}


@cache
def run_of(system, precision):
    return gpusticky.paths(
        particles=SYSTEMS[system], time=0.06, h=0.001, every=60, paths=8, backend="numpy", precision=precision
    )


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize(
    "given_as",
    [np.asarray, np.ndarray.tolist, np.float32, lambda x: x + 1e6, lambda x: np.float32(x + 1000)],
    ids=["array", "list", "float32", "far", "far in float32"],
)
def test_our_last_frame_starts_a_run_with_its_bonds(system, precision, given_as):
    found = run_of(system, precision)
    for positions, bonds in zip(found.x[:, -1], found.on_walls[:, -1], strict=True):
        given = given_as(positions)
        particles, stored = read_particles(SYSTEMS[system] | {"start": given}, {})
        assert bonds_of(particles) == bonds.tolist()
        np.testing.assert_allclose(particles.start, given, rtol=0, atol=2e-4)
        assert read_particles(stored, {})[0] == particles


@pytest.mark.parametrize("suffix", [".gsd", ".xyz"])
@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("shift", [0, 1e9])
def test_our_files_start_a_run_with_its_bonds(suffix, system, shift, capsys):
    keys = SYSTEMS[system] | {"start": run_of(system, "float64").x[0, -1] + shift}
    found = gpusticky.paths(particles=keys, time=0.01, h=0.001, paths=1, backend="numpy", out="run" + suffix)
    capsys.readouterr()
    particles, _ = read_particles(keys | {"start": "run" + suffix}, {})
    assert bonds_of(particles) == found.on_walls[0, -1].tolist()
    np.testing.assert_allclose(particles.start, found.x[0, -1], rtol=0, atol=5e-5)
    assert not disagreements(with_file_read("run" + suffix), particles)
    assert capsys.readouterr().err == ""


def test_a_far_frame_in_float32_keeps_its_bonds():
    assert bonds_of(started(gsd_file([2e4, 2e4, 2e4, 0, 0, 0], BENT + 9000))) == [True, False, True]


def test_a_typed_gap_is_kept():
    assert started([[0], [1.00001]], count=2, dimension=1, links="none", kappa=1).start == ((0,), (1.00001,))


def test_our_files_give_each_particle_its_radius():
    run = {"particles": {"count": 3, "diameter": [1, 0.5, 1]}, "time": 0.002, "h": 0.001, "paths": 1}
    for name in ("run.gsd", "run.xyz"):
        gpusticky.paths(**run, backend="numpy", out=name)
    assert ase.io.read("run.xyz").arrays["radius"].tolist() == [0.5, 0.25, 0.5]
    with gsd.hoomd.open("run.gsd") as frames:
        last = frames[-1].particles
    shapes = [last.type_shapes[kind] for kind in last.typeid]
    assert shapes == [{"type": "Sphere", "diameter": diameter} for diameter in (1, 0.5, 1)]
