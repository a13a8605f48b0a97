"""Plants as numpy, scipy, MATLAB and Octave users save them."""

import struct
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import io, sparse

import robfilt as rf
from robfilt.core.archives import Unreadable, read_variables
from tests.core.kinds import FILES, assert_same

#: The plant of files/make_with_octave.m.
SAVED = dict(A=[[0.5, 0.1], [0, 0.25]], Bw=np.eye(2), Cy=[[1, -2]], Dyw=[[0, 0]], Cz=[[0, 3]])
PLANT = rf.Plant(**SAVED, dt=0.01)
LOOSE = SAVED | {"Ts": 0.01}
ABCD = dict(A=PLANT.A, B=PLANT.Bw, C=PLANT.Cy, D=0, Ts=0.01)
#: scipy ships files that MATLAB itself wrote.
MATLAB = Path(io.matlab.__file__).parent / "tests" / "data"
needs_matlab_files = pytest.mark.skipif(not MATLAB.is_dir(), reason="scipy has no test data here")


@pytest.fixture(params=["npz", "mat"])
def save(request, tmp_path):
    def write(variables, **changes):
        path = tmp_path / f"plant.{request.param}"
        kept = {name: value for name, value in (variables | changes).items() if value is not None}
        np.savez(path, **kept) if request.param == "npz" else io.savemat(path, kept)
        return path

    return write


@pytest.fixture
def mat(tmp_path):
    def write(**variables):
        io.savemat(tmp_path / "plant.mat", variables, do_compression=True)
        return tmp_path / "plant.mat"

    return write


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"Ts": None, "dt": 0.01},
        {"dt": 0.01},
        {"Dyw": 0, "Dzw": 0},
        {"Dyw": [], "Dzw": np.zeros((0, 0))},
        {"Cy": np.int8([1, -2]), "Cz": np.uint64([0, 3]), "Bw": np.eye(2, dtype=bool)},
        {"A": np.asfortranarray(PLANT.A), "Bw": np.eye(2, dtype=">f4"), "Cz": [0j, 3]},
        {"note": "rig 2", "t": np.arange(5.0), "gains": np.full(3, np.nan)},
    ],
)
def test_loose_variables(save, changes):
    assert_same(rf.load_plant(save(LOOSE, **changes)), PLANT)


def test_vectors_and_scalars(save):
    one_input = dict(A=-np.eye(2), Bw=[1, 2], Cy=np.eye(2), Dyw=[3, 4], Cz=[5, 6], Dzw=7, dt=0)
    one_state = dict(A=-1, Bw=[1, 2], Cy=[3, 4], Dyw=np.eye(2), Cz=5, Dzw=[6, 7], dt=0)
    for variables in (one_input, one_state):
        assert_same(rf.load_plant(save(variables)), rf.Plant(**variables))


def test_sparse_matrices(mat):
    variables = {name: sparse.csc_array(np.array(value, float)) for name, value in SAVED.items()}
    assert_same(rf.load_plant(mat(**variables, Ts=sparse.csc_array([[0.01]]))), PLANT)


def test_other_names_and_matrices_of_one_s_own(save):
    names = {"Bw": "B", "Cy": "C", "Dyw": "D", "dt": "period"}
    assert_same(rf.load_plant(save(ABCD, Ts=None, period=0.01), names, Cz=[0, 3]), PLANT)
    assert_same(rf.load_plant(save(LOOSE, Cz=[9, 9]), Cz=[0, 3]), PLANT)


def test_the_message_for_a_b_c_d_gives_the_call_that_works(save, mat):
    for write, prefix in ((lambda: save(ABCD), ""), (lambda: mat(rig=ABCD), "rig.")):
        names = {"Bw": f"{prefix}B", "Cy": f"{prefix}C", "Dyw": f"{prefix}D"}
        with pytest.raises(rf.ModelError, match="found no Bw, Cy, Dyw, Cz") as caught:
            rf.load_plant(write())
        assert f"names={names}" in str(caught.value)
        assert_same(rf.load_plant(write(), names, Cz=[0, 3]), PLANT)


def test_structs_nested_or_in_a_cell(mat):
    assert_same(rf.load_plant(mat(model=LOOSE, note="rig 2")), PLANT)
    assert_same(rf.load_plant(mat(project={"model": LOOSE, "year": 2020})), PLANT)
    assert_same(rf.load_plant(mat(models=np.array(["rig 2", LOOSE], dtype=object))), PLANT)
    assert_same(rf.load_plant(mat(model=SAVED, Ts=0.01), {"dt": "Ts"}), PLANT)


def test_several_plants_need_a_choice(mat):
    path = mat(**LOOSE, worn=LOOSE | {"A": -PLANT.A})
    with pytest.raises(rf.ModelError, match=r"several plants.*struct='', struct='worn'"):
        rf.load_plant(path)
    with pytest.raises(rf.ModelError, match=r"no struct 'new'\. The file's structs: worn"):
        rf.load_plant(path, struct="new")
    assert_same(rf.load_plant(path, struct=""), PLANT)
    assert_same(rf.load_plant(path, struct="worn"), replace(PLANT, A=-PLANT.A))
    with pytest.raises(rf.ModelError, match="struct='new', struct='worn'"):
        rf.load_plant(mat(new=ABCD, worn=ABCD))


@pytest.mark.parametrize(
    ("stated", "given", "wanted"),
    [
        (0, None, 0),
        (-1, None, True),
        (True, None, True),
        (1, None, 1.0),
        (-1, 0.5, 0.5),
        (0.5, True, 0.5),
        (np.float32(0.01), 0.01, 0.01),
        (None, 0, 0),
        (None, 0.5, 0.5),
    ],
)
def test_time_bases(save, stated, given, wanted):
    assert_same(rf.load_plant(save(SAVED, Ts=stated), dt=given), replace(PLANT, dt=wanted))


def test_no_time_base_means_continuous_with_a_warning(save):
    with pytest.warns(UserWarning, match="taken as continuous"):
        assert rf.load_plant(save(SAVED)).dt == 0


def test_a_workspace_with_a_model_and_its_discretisation_needs_a_choice(save):
    path = save(LOOSE, A=-PLANT.A, Ad=PLANT.A)
    with pytest.raises(rf.ModelError, match="may belong to Ad"):
        rf.load_plant(path)
    assert_same(rf.load_plant(path, {"A": "Ad"}), PLANT)
    assert_same(rf.load_plant(path, {"A": "A"}), replace(PLANT, A=-PLANT.A))
    assert_same(rf.load_plant(path, {"dt": None}), replace(PLANT, A=-PLANT.A, dt=0))
    assert rf.load_plant(path, {"dt": None}, dt=2).dt == 2


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"dt": 0.02}, {}, "both dt = 0.02 and Ts = 0.01"),
        ({}, {"dt": 0}, "dt=0 contradicts the file's Ts = 0.01"),
        ({"Ts": 0}, {"dt": 0.1}, "Loading converts nothing"),
        ({"Ts": None, "fs": 100}, {}, "fs may tell its sample time"),
        ({"Ts": -2}, {}, "Ts must be 0"),
        ({"Ts": [0.1, 0.2]}, {}, "Ts must be 0"),
        ({"Ts": "0.01"}, {}, "Ts must hold numbers"),
        ({"Dyw": None}, {}, "found no Dyw.*Dyw=0"),
        ({"D11": [[1, 0]]}, {}, "no Dzw, but D11 may be it"),
        ({"Cy": None, "CY": [1, 2]}, {}, "names={'Cy': 'CY'}"),
        ({"Cy": [[1], [2]]}, {}, "Cy must have 2 columns"),
        ({"Dyw": 1}, {}, "Dyw must have 1 row and 2 columns"),
        ({"Bw": []}, {}, "Bw must have 2 rows"),
        ({"A": np.ones((2, 2, 3))}, {}, "A must be a matrix"),
        ({"A": 1j * np.eye(2)}, {}, "A has complex entries"),
        ({"A": [[np.inf, 0], [0, 1]]}, {}, "A has NaN, missing or infinite"),
        ({}, {"names": {"Dzw": "E"}}, "found no E"),
        ({}, {"names": {"dt": "period"}}, "found no period"),
        ({}, {"names": {"B": "Bw"}}, "names must map some of A, Bw"),
        ({}, {"names": {"A": None}}, "names must map"),
        ({}, {"B": 1}, "B is not a plant's matrix"),
    ],
)
def test_doubt_is_never_settled_silently(save, changes, options, message):
    with pytest.raises(rf.ModelError, match=message):
        rf.load_plant(save(LOOSE, **changes), **options)


class Trap:
    """Makes a file when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    path, trap = tmp_path / "plant.npz", Trap(tmp_path / "sprung")
    np.savez(path, **LOOSE, extra=trap)
    assert_same(rf.load_plant(path), PLANT)
    for variables in (LOOSE | {"A": trap}, LOOSE | {"A": sparse.eye_array(2)}, {"model": LOOSE}):
        np.savez(path, **variables)
        with pytest.raises(rf.ModelError, match=r"never unpickles.*toarray"):
            rf.load_plant(path)
    assert not trap.path.exists()


@pytest.mark.parametrize(
    "name",
    ["default", "zip", "v4", "v6", "v7"]
    + [f"{form}_{format}" for form in ("struct", "workspace") for format in ("default", "v7")],
)
def test_files_that_octave_wrote(name):
    assert_same(rf.load_plant(FILES / f"octave_{name}.mat"), PLANT)


@pytest.mark.parametrize("format", ["default", "v7"])
def test_an_array_of_structs(format):
    path = FILES / f"octave_structs_{format}.mat"
    with pytest.raises(rf.ModelError, match=r"struct='models\(1\)', struct='models\(2\)'"):
        rf.load_plant(path)
    assert_same(rf.load_plant(path, struct="models(2)"), PLANT)
    assert_same(rf.load_plant(path, struct="models(1)"), replace(PLANT, A=-PLANT.A))


def test_octave_s_text_holds_what_its_binary_file_holds():
    text, binary = (read_variables(FILES / f"octave_workspace_{f}.mat") for f in ("default", "v7"))
    for name in ("gain", "cube", "ramp", "swap", "whole", "gaps", "note", "cells{3}"):
        assert np.shape(text[name]) == np.shape(binary[name]), name
        np.testing.assert_equal(text[name], binary[name], name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_octave_s_text_after_a_windows_editor(encoding, tmp_path):
    text = (FILES / "octave_workspace_default.mat").read_text(encoding="utf-8")
    (tmp_path / "plant.txt").write_text(text, encoding=encoding, newline="\r\n")
    assert_same(rf.load_plant(tmp_path / "plant.txt"), PLANT)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("octave_ss_default.mat", r"sys is a MATLAB or Octave object.*ssdata\(sys\)"),
        ("octave_ss_v7.mat", r"sys is a MATLAB or Octave object.*ssdata\(sys\)"),
        ("octave_hdf5.mat", "HDF5.*'-v7'"),
        ("octave_binary.mat", "Octave's own binary format.*'-v7'"),
        ("octave_ascii.mat", "no '-ascii'"),
        ("filter_v1_discrete.mat", "use rf.load_filter"),
    ],
)
def test_other_files_are_told_how_to_be_saved(name, message):
    with pytest.raises(rf.ModelError, match=f"{name}: .*{message}"):
        rf.load_plant(FILES / name)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"A = [1 2; 3 4];\n", "neither a .npz nor a .mat file"),
        (b"\x93NUMPY\x01\x00", "np.savez"),
        (b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF\r\n\x1a\n", "v7.3.*'-v7'"),
    ],
)
def test_files_that_hold_no_variables(content, message, tmp_path):
    (tmp_path / "plant.mat").write_bytes(content)
    with pytest.raises(rf.ModelError, match=message):
        rf.load_plant(tmp_path / "plant.mat")


@pytest.mark.parametrize("name", ["default", "zip", "v4", "v6", "v7"])
def test_a_file_cut_short_never_gives_another_plant(name, tmp_path):
    whole, path = (FILES / f"octave_{name}.mat").read_bytes(), tmp_path / "plant.mat"
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        try:
            found = rf.load_plant(path, {"dt": "Ts"})
        except rf.ModelError:
            continue
        assert_same(found, PLANT)  # only blank lines were lost


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def opaque(name):
    """Return a variable laid out as MATLAB lays out an ss model: a handle to data elsewhere."""
    handle = [(6, struct.pack("<II", 13, 0)), (5, struct.pack("<ii", 6, 1)), (1, b"")]
    handle.append((6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)))
    parts = [(6, struct.pack("<II", 17, 0)), (1, name), (1, b"MCOS"), (1, b"ss")]
    parts.append((14, b"".join(element(*part) for part in handle)))
    packed = zlib.compress(element(14, b"".join(element(*part) for part in parts)))
    return struct.pack("<II", 15, len(packed)) + packed


def test_a_matlab_ss_object_gets_its_message_and_spoils_nothing_else(mat):
    path = mat(Ts=0.01)
    path.write_bytes(path.read_bytes() + opaque(b"sys"))
    with pytest.raises(rf.ModelError, match=r"is a MATLAB or Octave object.*ssdata"):
        rf.load_plant(path)
    path.write_bytes(mat(**LOOSE).read_bytes() + opaque(b"sys"))
    assert_same(rf.load_plant(path), PLANT)


@needs_matlab_files
@pytest.mark.parametrize("release", ["4.2c_SOL2", "6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
def test_files_that_matlab_wrote(release):
    wanted = np.array([[1, 2, 3, 4, 5], [2, 0, 0, 0, 0], [3, 0, 0, 0, 0]])
    for name in ("testmatrix", "testsparse"):
        path = MATLAB / f"{name}_{release}.mat"
        plant = rf.load_plant(path, {"Bw": name}, dt=0, A=np.eye(3), Cy=[1] * 3, Dyw=0, Cz=[1] * 3)
        assert np.array_equal(plant.Bw, wanted)


@needs_matlab_files
def test_matlab_s_structs_objects_and_v73():
    assert read_variables(MATLAB / "teststructnest_7.4_GLNX86.mat")["teststructnest.one"] == 1
    assert isinstance(read_variables(MATLAB / "some_functions.mat")["sqr"], Unreadable)
    for name, message in (("testobject", "ssdata"), ("testhdf5", r"v7\.3")):
        with pytest.raises(rf.ModelError, match=message):
            rf.load_plant(MATLAB / f"{name}_7.4_GLNX86.mat")
