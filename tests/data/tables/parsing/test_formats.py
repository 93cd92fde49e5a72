import io
import zipfile

import numpy as np
import openpyxl
import pytest
from astropy.table import MaskedColumn, Table
from helpers import random_covariance
from numpy.testing import assert_allclose, assert_array_equal

import gamejax as gj
from gamejax.support import limits

COLUMNS = {"z": [0.1, 0.5, 0.9, 1.3], "H": [69.0, 88, 117, 168], "err_H": [0.5, 0.4, 0.3, 0.6]}
ROWS = np.array(list(COLUMNS.values())).T
COV = random_covariance(4)


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for name in sheets:
        page = book.create_sheet(name)
        for row in [
            ["Table 1"],
            [],
            [None, "Ref", *COLUMNS],
            *([None, "A 2014", *row] for row in ROWS),
        ]:
            page.append(row)
    book.save(path)


WRITERS = {
    "t.ecsv": lambda path: Table({"ref": ["a b"] * 4} | COLUMNS).write(path),
    "t.fits": lambda path: Table(COLUMNS).write(path),
    "t.tex": lambda path: Table(COLUMNS).write(path),
    "aas.tex": lambda path: Table(COLUMNS).write(path, format="ascii.aastex"),
    "t.rst": lambda path: Table(COLUMNS).write(path, format="ascii.rst"),
    "t.html": lambda path: Table(COLUMNS).write(path),
    "rows.npy": lambda path: np.save(path, ROWS),
    "columns.npy": lambda path: np.save(path, ROWS.T),
    "records.npy": lambda path: np.save(path, Table(COLUMNS).as_array()),
    "named.npz": lambda path: np.savez(path, **dict(reversed(COLUMNS.items()))),
    "one.npz": lambda path: np.savez_compressed(path, ROWS),
    "t.xlsx": lambda path: workbook(path, ["data"]),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format(tmp_path, name):
    WRITERS[name](tmp_path / name)
    data = gj.read_table(tmp_path / name)
    assert_array_equal(np.c_[data.x, data.y, data.sigma], ROWS)


@pytest.mark.parametrize("name", ["t.fits", "rows.npy", "named.npz", "t.xlsx"])
def test_a_cut_binary_file_is_refused(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes().rstrip(b"\0")[:-20])
    with pytest.raises(gj.InputError, match=name):
        gj.read_table(path)


def test_several_sheets_need_a_choice(tmp_path):
    workbook(tmp_path / "t.xlsx", ["old", "new"])
    with pytest.raises(gj.InputError, match="old, new"):
        gj.read_table(tmp_path / "t.xlsx")
    assert len(gj.read_table(tmp_path / "t.xlsx", sheet="new")) == 4


def test_a_masked_value_names_its_line(tmp_path):
    path = tmp_path / "t.ecsv"
    Table(COLUMNS | {"H": MaskedColumn(COLUMNS["H"], mask=[0, 0, 0, 1])}).write(path)
    last = len(path.read_text().splitlines())
    with pytest.warns(gj.InputWarning, match=f"no value: line {last}"):
        assert len(gj.read_table(path)) == 3


def test_errors_take_the_units_of_y(tmp_path):
    Table(COLUMNS, units={"H": "km/(s Mpc)", "err_H": "m/(s Mpc)"}).write(tmp_path / "t.ecsv")
    assert_allclose(gj.read_table(tmp_path / "t.ecsv").sigma, ROWS[:, 2] / 1000)


def test_pickles_are_never_read(tmp_path):
    np.save(tmp_path / "t.npy", ROWS.astype(object), allow_pickle=True)
    with pytest.raises(gj.InputError, match="pickled"):
        gj.read_table(tmp_path / "t.npy")


def as_text(matrix, between=" "):
    return "\n".join(between.join(map(str, row)) for row in matrix)


@pytest.fixture
def table(tmp_path):
    np.savetxt(tmp_path / "table.txt", ROWS)
    return tmp_path / "table.txt"


@pytest.mark.parametrize(
    "content",
    [
        as_text(COV),
        "# total\n4\n" + as_text(COV, ","),
        "Covariance\n4 4\n" + as_text(COV, "\t").replace("-", "\u2212"),
        "4\r\n" + "\r\n".join(map(str, COV.ravel())),
        as_text(COV, ";").replace(".", ","),
        as_text(COV).replace(".", ","),
        as_text(np.char.replace(np.char.mod("%.12E", COV), "E", "D")),
        as_text(np.char.mod("%.8f", COV + np.triu(np.full((4, 4), 3e-8), 1))),
    ],
    ids=range(8),
)
def test_covariances_in_text(table, tmp_path, content):
    (tmp_path / "cov").write_text(content, encoding="utf-8")
    assert_allclose(gj.read_table(table, cov=tmp_path / "cov").cov, COV, atol=1e-7)


def test_covariances_in_arrays_and_a_table_without_errors(table, tmp_path):
    np.savetxt(table, ROWS[:, :2])
    np.save(tmp_path / "cov.npy", COV)
    np.savez(tmp_path / "cov.npz", z=ROWS[:, 0], cov=COV)
    for name in ("cov.npy", "cov.npz"):
        assert_allclose(gj.read_table(table, cov=tmp_path / name).cov, COV)


def test_systematics(table, tmp_path):
    np.save(tmp_path / "sys.npy", COV / 100)
    with pytest.warns(gj.InputWarning, match="only systematics"):
        gj.read_table(table, cov=tmp_path / "sys.npy")
    total = gj.read_table(table, cov=tmp_path / "sys.npy", systematics=True)
    assert_allclose(total.cov, COV / 100 + np.diag(ROWS[:, 2] ** 2))
    np.save(tmp_path / "sys.npy", np.full((4, 4), 0.01))
    with pytest.raises(gj.InputError, match=r"not positive definite.*only systematics"):
        gj.read_table(table, cov=tmp_path / "sys.npy")


@pytest.mark.parametrize(
    ("content", "cause"), [(as_text(np.eye(3)), "3 × 3"), ("1 0\n0 x\n", "line 2")]
)
def test_bad_covariances(table, tmp_path, content, cause):
    (tmp_path / "cov").write_text(content)
    with pytest.raises(gj.InputError, match=cause):
        gj.read_table(table, cov=tmp_path / "cov")


@pytest.mark.parametrize(
    "limit", ["FILE_BYTES", "ROWS", "COLUMNS", "LINE_LENGTH", "COVARIANCE_SIZE"]
)
def test_limits(table, tmp_path, monkeypatch, limit):
    np.save(tmp_path / "cov.npy", COV)
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(gj.InputError, match="past the limit of 2"):
        gj.read_table(table, cov=tmp_path / "cov.npy")


def test_archives_that_claim_too_much(tmp_path, monkeypatch):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**12, 3)}
    )
    (tmp_path / "t.npy").write_bytes(header.getvalue())
    with pytest.raises(gj.InputError, match="not what its header says"):
        gj.read_table(tmp_path / "t.npy")
    with zipfile.ZipFile(tmp_path / "t.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros.npy", bytes(10**6))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10**5)
    with pytest.raises(gj.InputError, match="unpacked size"):
        gj.read_table(tmp_path / "t.npz")
