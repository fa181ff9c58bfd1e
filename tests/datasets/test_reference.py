import gzip

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.io import loadmat, savemat

from dcalib import datasets


@pytest.fixture
def clones(tmp_path, monkeypatch):
    """Two repositories that use one file name for different problems."""
    A, B = np.array([[200, 100], [0, 200]], np.uint8), np.eye(2, dtype=np.uint8)
    start = {"x": [0.5, 0.5], "y": [1.0, 2.0]}
    files = {
        "BDCA/NEP": {"A": 3 * B, "B": B, "mu": np.uint8(4), "x0": [[0.3], [0.9]]},
        "HDCA/datasets/NEP": {
            "A": A,
            "B": B,
            "mu": 1,
            "x0": start,
            "Aorg": sp.csc_array(A - 1.0 * B),
        },
    }
    for folder, variables in files.items():
        (tmp_path / folder).mkdir(parents=True)
        savemat(tmp_path / folder / "NEP_toy.mtx.mat", variables)
    monkeypatch.setenv("DCALIB_DATA", str(tmp_path))
    return tmp_path


def test_files_of_one_name_are_told_apart_and_converted(clones):
    asymmetric, symmetric = datasets.load_asymmetric("toy"), datasets.load_symmetric("toy")
    assert (asymmetric.A + asymmetric.A.T).toarray().tolist() == [[400, 100], [100, 400]]
    assert asymmetric.y0.tolist() == [1, 2]
    assert symmetric.unshifted.toarray().tolist() == [[-1, 0], [0, -1]]
    assert symmetric.x0.tolist() == [0.3, 0.9]
    with pytest.raises(ValueError, match="no start for y"):
        symmetric.start("dcp1")


@pytest.mark.parametrize("content", [b"", b"version https://git-lfs.github.com/spec/v1\n" * 5])
def test_a_damaged_namesake_is_passed_over(clones, content):
    (clones / "NEP_toy.mtx.mat").write_bytes(content)
    assert datasets.load_asymmetric("toy").shift == 1


def test_a_truncated_or_incomplete_file_is_named(clones):
    path = clones / "HDCA/datasets/NEP/NEP_toy.mtx.mat"
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(FileNotFoundError, match="is damaged"):
        datasets.load_asymmetric("toy", directory=clones / "HDCA")
    savemat(path, {"x0": {"x": [1.0], "y": [1.0]}})
    with pytest.raises(FileNotFoundError, match="is damaged"):
        datasets.load_asymmetric("toy", directory=clones / "HDCA")


@pytest.mark.parametrize("load", [datasets.load_asymmetric, datasets.load_matrix])
def test_a_name_is_a_string(load):
    with pytest.raises(TypeError, match="name must be a string"):
        load(62)


def test_links_are_followed_and_cycles_end(clones):
    (clones / "links").mkdir()
    (clones / "links" / "again").symlink_to(clones / "links")
    (clones / "links" / "clone").symlink_to(clones / "HDCA")
    assert datasets.load_asymmetric("toy", directory=clones / "links").n == 2
    with pytest.raises(FileNotFoundError, match="another set"):
        datasets.load_symmetric("toy", directory=clones / "links")


def test_compressed_matrix_is_found(clones):
    text = b"%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 5\n"
    (clones / "HDCA" / "toy.mtx.gz").write_bytes(gzip.compress(text))
    assert datasets.load_matrix("toy").toarray().tolist() == [[0, 5], [0, 0]]


@pytest.mark.parametrize(
    ("load", "source"),
    [
        (datasets.load_asymmetric, "niuyishuai/HDCA"),
        (datasets.load_symmetric, "niuyishuai/BDCA_SEiCP_SQEiCP"),
        (datasets.load_quadratic, "niuyishuai/BDCA_SEiCP_SQEiCP"),
        (datasets.load_matrix, "MatrixMarket"),
    ],
)
def test_errors_say_where_to_get_the_file(clones, monkeypatch, load, source):
    with pytest.raises(FileNotFoundError, match=f"absent.*not found under.*{source}"):
        load("absent")
    with pytest.raises(FileNotFoundError, match=f"is no folder.*{source}"):
        load("toy", directory=clones / "absent")
    monkeypatch.delenv("DCALIB_DATA")
    with pytest.raises(FileNotFoundError, match=f"DCALIB_DATA is not set.*{source}"):
        load("toy")


def test_asymmetric_set(data_dir):
    assert (len(datasets.NEP_NAMES), len(datasets.RAND_NAMES)) == (22, 23)
    for name in datasets.NEP_NAMES + datasets.RAND_NAMES:
        instance = datasets.load_asymmetric(name)
        assert sp.issparse(instance.A) == (name in datasets.NEP_NAMES)
        assert abs(instance.A - instance.shift * instance.B - instance.unshifted).max() < 1e-10
        assert instance.x0.sum() == pytest.approx(1)


def test_start_is_the_stored_one(data_dir):
    stored = loadmat(next(data_dir.rglob("RAND(2,10)_1.mat")), simplify_cells=True)["x0"]
    start = datasets.load_asymmetric("RAND(2,10)_1").start("dcp1")
    assert_allclose(start, np.hstack([stored[key] for key in "xywz"]), atol=1e-13)


def test_symmetric_set(data_dir):
    assert len(datasets.SYMMETRIC_NAMES) == 21
    for name in datasets.SYMMETRIC_NAMES:
        instance = datasets.load_symmetric(name)
        assert abs(instance.A - instance.A.T).max() == 0
        assert instance.B.dtype == float and instance.A.shape == (instance.n, instance.n)


def test_quadratic_set(data_dir):
    assert len(datasets.QUADRATIC_NAMES) == 25
    for name in datasets.QUADRATIC_NAMES:
        q = datasets.load_quadratic(name)
        assert abs(q.D - sp.block_diag([q.A, -q.C])).max() == 0
        assert abs(q.G - q.shift * q.D + sp.block_array([[q.B, q.C], [q.C, None]])).max() < 1e-12
        assert q.z0.shape == (2 * q.n,)


def test_larger_set(data_dir):
    orders = [datasets.load_matrix(name).shape[0] for name in datasets.LARGER_NAMES]
    assert orders == [112, 1000, 2961, 4000, 479]
