import contextlib
import io
import os
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import lindkit as lk
from lindkit.problems import limits
from lindkit.problems.data.arrays import ArrayFiles

A = np.array([[1, 2j, 0, 0], [0, 0, 3, 0], [4, 0, 0, 5 - 1j], [0, 6, 0, 7]])


def saved(save, *arrays, **options):
    stream = io.BytesIO()
    save(stream, *arrays, **options)
    return stream.getvalue()


def read(name, data, member=None):
    return ArrayFiles({name: data}).read(name, member).toarray()


FILES = {
    "c.npy": saved(np.save, A),
    "fortran.npy": saved(np.save, np.asfortranarray(A.astype(">c16"))),
    "dense.npz": saved(np.savez_compressed, H=A),
    **{
        f"{form}.npz": saved(sp.save_npz, sp.coo_array(A).asformat(form), compressed=False)
        for form in ("csr", "csc", "coo", "dia")
    },
    "bsr.npz": saved(sp.save_npz, sp.bsr_matrix(A, blocksize=(2, 2))),
    "dense.mtx": saved(scipy.io.mmwrite, A),
    "sparse.mtx": saved(scipy.io.mmwrite, sp.coo_array(A)),
    "windows.MTX": saved(scipy.io.mmwrite, sp.coo_array(A)).decode().replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("name", FILES)
def test_formats(name):
    np.testing.assert_array_equal(read(name, FILES[name]), A)


@pytest.mark.parametrize("form", [np.asarray, sp.coo_array])
@pytest.mark.parametrize(
    ("symmetry", "matrix"),
    [("hermitian", A + A.conj().T), ("symmetric", (A + A.T).real), ("skew-symmetric", A - A.T)],
)
def test_matrix_market_triangles(form, symmetry, matrix):
    np.testing.assert_array_equal(
        read("a.mtx", saved(scipy.io.mmwrite, form(matrix), symmetry=symmetry)), matrix
    )


@pytest.mark.parametrize("form", [np.asarray, sp.coo_array])
def test_matrix_market_of_unsigned_integers(form):
    matrix = np.array([[0, 1], [2, 3]], dtype=np.uint64)
    np.testing.assert_array_equal(read("a.mtx", saved(scipy.io.mmwrite, form(matrix))), matrix)


def test_matrix_market_from_fortran():
    text = b"%%MatrixMarket matrix array complex general\n2 1\n1.0D+00 -.25d1\n0.5-100 2.Q-1\n"
    np.testing.assert_array_equal(read("a.mtx", text), [[1 - 2.5j], [0.5e-100 + 0.2j]])


def test_load_in_a_problem(state):
    files = {"a.npz": saved(np.savez, H=A, psi=A[0])}
    np.testing.assert_array_equal(state("load('a.npz', 'psi')", sites="", files=files), A[0])
    on_one_site = state("sz(q) * load('a.npz', 'H', c)", sites="c = 4\nq = 2", files=files)
    np.testing.assert_array_equal(on_one_site.toarray(), np.kron(A, np.diag([1, -1])))
    with pytest.raises(lk.InputError, match=r"a\.npz: needed a ket of 90 or a 90 × 90 matrix; got 4 × 4"):
        state("load('a.npz', 'H')", files=files)


def csr(**changes):
    parts = {"format": b"csr", "shape": [2, 2], "data": [1.0], "indices": [0], "indptr": [0, 1, 1]}
    return saved(np.savez, **parts | changes)


def header(shape):
    return saved(
        np.lib.format.write_array_header_1_0, {"descr": "<c16", "fortran_order": False, "shape": shape}
    )


MTX = b"%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.npy", saved(np.save, np.array([{}])), "never unpickled"),
        ("a.npz", saved(np.savez, H=sp.csr_array(A)), "never unpickled"),
        ("a.npy", header((10**6, 10**6)), "header promises"),
        ("a.npy", FILES["c.npy"][:-1], "header promises"),
        ("a.npy", saved(np.save, [np.nan]), "finite"),
        ("a.npy", saved(np.save, np.ones((2, 2, 2))), "a vector or a matrix"),
        ("a.npy", saved(np.save, ["1"]), "got text"),
        ("a.npz", FILES["dense.npz"][:-30], "damaged"),
        ("a.npz", saved(np.savez, H=A, L=A), "holds 'H', 'L': choose one"),
        ("a.npz", csr(indices=[2]), "not inside"),
        ("a.npz", csr(indptr=[0, 10**9, 1]), "indptr"),
        ("a.npz", csr(shape=[10**12, 10**12]), "dimension is limited"),
        ("a.mtx", MTX + b"2 2 1000000000000\n1 1 1", "header promises"),
        ("a.mtx", MTX + b"2 2 1\n0 1 1", "not inside"),
        ("a.mtx", MTX + b"2 2 1\n1 1 1,5", "'1,5'"),
        ("a.pkl", b"", r"reads \.npy"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files(name, data, message):
    with pytest.raises(lk.InputError, match=message):
        read(name, data)


def test_archive_is_refused_by_its_unpacked_size(monkeypatch):
    monkeypatch.setattr(limits, "DATA_BYTES", 10**5)
    with pytest.raises(lk.InputError, match="unpacked size"):
        read("a.npz", saved(np.savez_compressed, H=np.zeros((1000, 1000))))


def test_archive_that_understates_its_size_is_refused():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("H.npy", saved(np.save, np.zeros((1000, 1000))))
        archive.filelist[0].file_size = 200
    with pytest.raises(lk.InputError, match="damaged"):
        read("a.npz", stream.getvalue())


@settings(
    max_examples=int(os.environ.get("LINDKIT_FUZZ_EXAMPLES", 300)),
    derandomize=True,
    deadline=None,
    database=None,
)
@given(
    st.sampled_from(sorted(FILES)), st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 255)), max_size=4)
)
def test_damaged_file_gives_a_finite_array_or_an_error(name, changes):
    data = bytearray(FILES[name])
    for position, byte in changes:
        data[position % len(data)] = byte
    with contextlib.suppress(lk.InputError):
        assert np.isfinite(ArrayFiles({name: bytes(data)}).read(name).data).all()
