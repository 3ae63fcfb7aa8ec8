"""MATLAB's version 7.3, and what Octave saves."""

import gzip
import io
import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose

from pl_kolmogorian import SDE, ProblemError
from pl_kolmogorian.problem.importers.matlab.reader import load

A, H = np.array([[-1.0, 2], [0, -3]]), np.array([[0, 0.5, 0, 0], [0, 0, 0, -4]])
K = np.arange(16.0).reshape(2, 2, 2, 2)
X = np.array([0.3, -0.7])
DRIFT = A @ X + H @ np.kron(X, X) + K @ X @ X @ X
KEYS = {"linear": "rom.A", "quadratic": "H", "cubic": "K", "names": "labels"}
FROM_MATLAB = Path(scipy.io.matlab.__file__).with_name("tests") / "data"
OCTAVE = f"""# Created by Octave 9.2.0
# name: f
# type: function handle
@<anonymous>
@(x) H * x
# length: 1
# name: H
# type: scalar
7


# name: rom
# type: scalar struct
# ndims: 2
 1 1
# length: 2
# name: A
# type: matrix
# rows: 2
# columns: 2
 -1 2
 0 -3


# name: q
# type: complex diagonal matrix
# rows: 2
# columns: 2
(1,0)
(2,0)


# name: labels
# type: cell
# rows: 1
# columns: 2
# name: <cell-element>
# type: sq_string
# elements: 1
# length: 1
p


# name: <cell-element>
# type: string
# elements: 1
# length: 2
qq


# name: H
# type: sparse matrix
# nnz: 2
# rows: 2
# columns: 4
1 2 0.5
2 4 -4


# name: K
# type: global matrix
# ndims: 4
 2 2 2 2
{" ".join(map(str, K.ravel(order="F")))}
"""


def marked(node, kind, **attributes):
    node.attrs.update({"MATLAB_class": np.bytes_(kind), **attributes})
    return node


@pytest.fixture
def version_7_3(tmp_path):
    with h5py.File(path := tmp_path / "rom.mat", "w", userblock_size=512) as file:
        rom = marked(file.create_group("rom"), "struct")
        marked(rom.create_dataset("A", data=A.T), "double")
        marked(file.create_dataset("K", data=K.T), "double")
        sparse = scipy.sparse.csc_array(H)
        group = marked(file.create_group("H"), "double", MATLAB_sparse=np.uint64(2))
        group.update(
            data=sparse.data, ir=sparse.indices.astype("u8"), jc=sparse.indptr.astype("u8")
        )
        group = marked(file.create_group("zero"), "double", MATLAB_sparse=np.uint64(2))
        group["jc"] = np.zeros(3, "u8")
        cells = [
            marked(file.create_dataset(f"#refs#/{name}", data=[[ord(c)] for c in name]), "char").ref
            for name in ("p", "qq")
        ]
        marked(file.create_dataset("labels", data=cells, dtype=h5py.ref_dtype), "cell")
        marked(file.create_dataset("snapshots", (10**7, 3000), float, chunks=True), "double")
        marked(file.create_dataset("T", data=[[1]]), "table")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def test_version_7_3(version_7_3):
    sde = SDE.from_mat(version_7_3, **KEYS)
    assert_allclose(sde.drift(X), DRIFT)
    assert sde.names == ("p", "qq")
    with pytest.raises(ProblemError, match="'T' is a MATLAB table"):
        SDE.from_mat(version_7_3, linear="T")


def test_version_7_3_names_its_extra(version_7_3, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ProblemError, match=r"needs h5py.*\[matlab\]"):
        SDE.from_mat(version_7_3, **KEYS)


@pytest.mark.skipif(not FROM_MATLAB.is_dir(), reason="SciPy was installed without its test files")
def test_files_that_matlab_wrote():
    found = load(FROM_MATLAB / "testhdf5_7.4_GLNX86.mat", ())
    assert_allclose(found["testdouble"], [np.arange(9) * np.pi / 4])
    assert load(FROM_MATLAB / "logical_sparse.mat", ())["sp_log_5_4"].sum() == 5


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_octaves_text(tmp_path, pack):
    (path := tmp_path / "rom.mat").write_bytes(pack(OCTAVE.encode()))
    sde = SDE.from_mat(path, **KEYS, noise="rom.q")
    assert_allclose(sde.drift(X), DRIFT)
    assert sde.names == ("p", "qq")
    path.write_bytes(pack(OCTAVE.encode())[:-20])
    with pytest.raises(ProblemError, match="damaged"):
        SDE.from_mat(path, **KEYS)


def saved(arrays, kind=None):
    """A file of version 6, whose first variable is given the class ``kind``."""
    scipy.io.savemat(stream := io.BytesIO(), arrays)
    data = bytearray(stream.getvalue())
    if kind is not None:
        (flags,) = struct.unpack_from("=I", data, 144)
        struct.pack_into("=I", data, 144, flags & ~0xFF | kind)
    return bytes(data)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("kind", [None, 9], ids=["matlab", "octave"])
@pytest.mark.parametrize("pattern", [A != 0, A < 9])
def test_a_sparse_logical_matrix(tmp_path, pattern, kind, pack):
    (path := tmp_path / "a.mat").write_bytes(
        pack(saved({"S": scipy.sparse.csc_array(pattern)}, kind))
    )
    assert_allclose(SDE.from_mat(path, linear="S").drift(X), pattern @ X)


def test_a_variable_that_scipy_cannot_read_matters_only_if_it_is_asked_for(tmp_path):
    (path := tmp_path / "a.mat").write_bytes(data := saved({"odd": np.ones(7), "A": A}, 99))
    assert_allclose(SDE.from_mat(path, linear="A").drift(X), A @ X)
    with pytest.raises(ProblemError, match="'odd' is stored in a form that SciPy cannot read"):
        SDE.from_mat(path, linear="odd")
    path.write_bytes(data[:-9])
    with pytest.raises(ProblemError, match=r"damaged.*ends inside A"):
        SDE.from_mat(path, linear="A")
