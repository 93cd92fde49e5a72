from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gamejax import read_table
from gamejax.data.tables import sets as module
from gamejax.data.tables.parsing.text import TextTable
from gamejax.data.tables.sets import read_sets
from gamejax.support.errors import InputError, InputWarning

ROWS = 8
X = np.linspace(0.1, 1.5, ROWS).round(2)


@pytest.fixture
def write(tmp_path):
    """Write a table whose first column is `X`; give its path and its columns."""

    def write_table(header, change=lambda cells: None):
        count = header.count(",") + 1
        columns = np.random.default_rng(0).uniform(1, 2, (count, ROWS)).round(4)
        columns[0] = X
        cells = [list(map(repr, row)) for row in columns.T.tolist()]
        change(cells)
        path = tmp_path / "wide.csv"
        path.write_text("\n".join([header, *map(",".join, cells)]), "utf-8")
        return path, columns

    return write_table


def set_cells(column, rows, text):
    def change(cells):
        for row in rows:
            cells[row][column] = text

    return change


@pytest.mark.parametrize(
    ("header", "ys", "errors"),
    [
        ("z,a,b,sigma,c", [1, 2, 4], [3, 3, 3]),
        ("z,sigma_H,H_1,H_2,H_10", [2, 3, 4], [1, 1, 1]),
        ("t,a,a_err,b,b_err", [1, 3], [2, 4]),
        ("t,a,b,err_b,err_a", [1, 2], [4, 3]),
        ("t,a,a_se,base,base_sd", [1, 3], [2, 4]),
        ("t,mock_1,mock_2,mock_err_2,mock_err_1", [1, 2], [4, 3]),
        ("t,mock_2,mock_2_sigma,mock_95,mock_95_err", [1, 3], [2, 4]),
        ("t,y1,y2,sigma2,sigma1", [1, 2], [4, 3]),
        ("t,north,error,south,error", [1, 3], [2, 4]),
        ("t,run_10,err_1,run_20,err_2", [1, 3], [2, 4]),
        ("t,u,du,v,dv", [1, 3], [2, 4]),
        ("t,Bmag,Vmag,e_Bmag,e_Vmag", [1, 2], [3, 4]),
        ("t,T (north),T (south),T err (south),T err (north)", [1, 2], [4, 3]),
        ("t,m_1_1,m_11,m_11_err,m_1_1_err", [1, 2], [4, 3]),
        ("t,a,a_err,b", [1, 3], [2, None]),
        ("t,ast,west,east", [1, 2, 3], [None] * 3),
    ],
)
def test_errors_are_given_to_their_sets_and_are_never_sets(write, header, ys, errors):
    path, columns = write(header)
    sets = read_sets(path)
    assert sets.names == [header.split(",")[column] for column in ys]
    assert not sets.unused
    for index, (y, error) in enumerate(zip(ys, errors, strict=True)):
        sigma = np.full(ROWS, np.nan) if error is None else columns[error]
        assert_array_equal(
            [sets[index].x, sets[index].y, sets[index].sigma], [X, columns[y], sigma]
        )


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("t,a,a_err_lo,a_err_hi,b,b_err_lo,b_err_hi", "may hold errors"),
        ("t,a,a_err_lo,b,b_err_lo", "not as σ of column 1"),
        ("t,a,a_err,a_sd,b,b_err", "can have only one"),
        ("t,a,a_var,b,b_var", "a_var.* may hold errors"),
        ("t,a,a_lower,a_upper,b", "a_lower.* may hold errors"),
        ("t,a,a_rel_err,b,b_rel_err", "not as σ"),
        ("t,a,b,weight", "weight.* may hold errors"),
        ("t,a,b,c,err_1", "may hold errors"),
        ("t,a,b,c,stat_err,sys_err", "may hold errors"),
        ("t,a,a_err [%],b,b_err [%]", "a_err"),
        ("x1,y1,x2,y2", "other values of x"),
        ("V1,V2,V3,V4,V5", "no names"),
        ("t,sigma", "no column left for y"),
    ],
)
def test_what_may_be_misread_is_refused(write, header, message):
    with pytest.raises(InputError, match=message):
        read_sets(write(header)[0])


def test_a_shared_error_that_names_another_quantity_is_doubted(write):
    with pytest.warns(InputWarning, match=r"errV\) is taken as the error of every set"):
        read_sets(write("t,Vobs,errV,Vgas")[0])


def test_patterns_and_names_choose_the_sets(write):
    path, columns = write("z,truth,mock_1,mock_1_err,mock_2,mock_2_err,other")
    sets = read_sets(path, y=["mock_*"])
    assert (sets.names, sets.unused) == (["mock_1", "mock_2"], ["truth", "other"])
    assert_array_equal(sets.sigmas, columns[[3, 5]])
    sets = read_sets(path, y=["6", "mock_?", "mock_1"], sigma="0.5")
    assert sets.names == ["mock_1", "mock_2", "other"]
    assert sets.unused == ["truth", "mock_1_err", "mock_2_err"]
    assert_array_equal(sets[2].sigma, 0.5)
    with pytest.raises(InputError, match=r"no column of y matches 'sim\*'"):
        read_sets(path, y=["sim*"])
    with pytest.raises(InputError, match="another use"):
        read_sets(path, y=["z"])


def test_curves_that_are_named_like_errors_can_be_asked_for(write):
    path, _ = write("z,sigma8_1,sigma8_2,noise")
    assert read_sets(path, y=["sigma8_*", "noise"], sigma="none").names[1:] == ["sigma8_2", "noise"]


def test_shared_errors_are_put_in_each_set_s_unit(write):
    path, columns = write("t,a [V],b [mV],c [mV],error [mV]")
    sets = read_sets(path)
    assert_allclose(sets.sigmas, columns[4] * np.array([[1e-3], [1], [1]]))
    assert_array_equal(sets.find_sets_alike(), [1, 2])


def test_a_gap_costs_one_set_one_row_and_cuts_its_covariance(write, tmp_path):
    path, columns = write("z,a,b,c", set_cells(2, [3], ""))
    cov = 0.1 * 0.5 ** np.abs(np.subtract.outer(range(ROWS), range(ROWS)))
    np.savetxt(tmp_path / "cov.txt", cov)
    with pytest.warns(InputWarning, match=r"gaps .*b \(7 of 8\)"):
        sets = read_sets(path, cov=tmp_path / "cov.txt")
    assert_array_equal(sets.find_sets_alike(), [0, 2])
    assert_allclose(sets[0].cov, cov)
    assert_array_equal(sets[1].y, np.delete(columns[2], 3))
    assert_allclose(sets[1].cov, np.delete(np.delete(cov, 3, 0), 3, 1))


def test_a_column_that_is_mostly_empty_is_a_set_or_is_named(write):
    with pytest.warns(InputWarning, match=r"b \(3 of 8\)"):
        sets = read_sets(write("z,a,b,c", set_cells(2, range(5), ""))[0])
    assert_array_equal(sets[1].x, X[5:])
    with pytest.warns(InputWarning, match="fewer than 3 values are left out: b"):
        sets = read_sets(write("z,a,b,c", set_cells(2, range(6), "NaN"))[0])
    assert (sets.names, sets.unused) == (["a", "c"], ["b"])


def test_a_row_without_its_shared_error_is_counted(write):
    with pytest.warns(InputWarning, match="skipped 1 row of 8 with no value: line 4"):
        sets = read_sets(write("z,a,b,sigma", set_cells(3, [2], ""))[0])
    assert_array_equal(sets.x, np.delete(X, 2))


@pytest.mark.parametrize(
    ("column", "text", "message"),
    [
        (3, "1.2.3", r"line 4: the value in column 3 \(b\) is not a number"),
        (3, "<0.3", "line 4: .* a limit, which a batch cannot use"),
        (3, "inf", "line 4"),
        (4, "0", r"b_err\): line 4: sigma must be positive"),
    ],
)
def test_a_bad_cell_is_placed(write, column, text, message):
    with pytest.raises(InputError, match=message):
        read_sets(write("z,a,a_err,b,b_err", set_cells(column, [2], text))[0])


def test_dates_decimal_commas_and_labels_are_read_as_in_any_table(tmp_path):
    path = tmp_path / "wide.csv"
    lines = [f"{day};{day + 12}.01.2024;{day},5;{day % 3},25;ok" for day in range(1, 9)]
    path.write_text("\n".join(["id;Datum;Nord;Sued;Notiz", *lines]))
    sets = read_sets(path)
    single = read_table(path, y="Sued", sigma="none")
    assert (sets.names, sets.unused) == (["Nord", "Sued"], ["id", "Notiz"])
    assert (sets.about.x_origin, sets.about.x_unit) == ("2024-01-13", "d")
    assert_array_equal([sets[1].x, sets[1].y], [single.x, single.y])


def test_x_is_found_where_it_stands_or_is_asked_for(write):
    def swap(cells):
        for row in cells:
            row[0], row[2] = row[2], row[0]

    assert_array_equal(read_sets(write("north,south,time", swap)[0]).x, X)
    with pytest.raises(InputError, match="cannot tell which column is x"):
        read_sets(write("north,south,east", swap)[0])
    with pytest.warns(InputWarning, match="could be column 3"):
        sets = read_sets(write("t,g,h,z")[0])
    assert (sets.names, sets.about.kind) == (["g", "h", "z"], "generic")


def test_stacked_series_are_not_pooled_unasked(tmp_path):
    path = tmp_path / "stacked.csv"
    lines = [f"{site},{x},{x + up},{2 * x + up}" for site, up in (("A", 0), ("B", 9)) for x in X]
    path.write_text("\n".join(["site,time,north,south", *lines]))
    with pytest.raises(InputError, match="Which is meant"):
        read_sets(path)
    assert_allclose(read_sets(path, group=["B"]).ys, [X + 9, 2 * X + 9])


def test_a_wide_array_says_how_it_is_read(tmp_path):
    np.save(tmp_path / "wide.npy", [X, X**2])
    with pytest.warns(InputWarning) as caught:
        sets = read_sets(tmp_path / "wide.npy", sigma="0.1")
    assert any("each of its rows" in str(each.message) for each in caught)
    assert sets.names == ["column 1"]


def test_ten_thousand_sets_are_parsed_once(write):
    path, columns = write(",".join(["z", "sigma", *(f"mock_{i}" for i in range(10_000))]))
    with (
        mock.patch.object(module, "open_table", wraps=module.open_table) as opening,
        mock.patch.object(
            TextTable, "values", autospec=True, side_effect=TextTable.values
        ) as reading,
    ):
        sets = read_sets(path)
    assert (opening.call_count, reading.call_count) == (1, 1)
    assert_array_equal(sets.ys, columns[2:])
    assert len(sets.find_sets_alike()) == 10_000


def test_a_column_s_number_is_no_unit_in_a_single_table_either(write):
    path, columns = write("time,run_10,err_1")
    assert_array_equal(read_table(path).sigma, columns[2])


def test_a_single_fit_of_many_columns_points_to_the_batch(write):
    with pytest.raises(InputError, match="gamejax batch"):
        read_table(write("z,mock_1,mock_2,mock_3,mock_4")[0])
    with pytest.warns(InputWarning, match="gamejax batch"):
        read_table(write("time,y1,y2")[0])


@pytest.mark.parametrize("header", ["x,0,1,2", "time,400,450.5,500"])
def test_headings_may_be_bare_numbers(write, header):
    path, columns = write(header)
    sets = read_sets(path, sigma="0.1")
    assert sets.names == [f"set_{name}" for name in header.split(",")[1:]]
    assert_array_equal(sets.ys, columns[1:])
