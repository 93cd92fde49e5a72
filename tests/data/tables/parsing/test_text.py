import codecs
import csv
import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gamejax as gj

SAMPLES = {
    "hubble": (
        ["z", "H", "sigma"],
        [[0.9, 117, 23], [0.07, 69.5, 19.6], [0.07, 70, 12], [1.965, 186.5, 50.6]],
    ),
    "modulus": (
        ["zHD", "MU", "MUERR"],
        [[0.014, 33.87, 0.031], [0.5, 42.25, 0.12], [1.2, 44.625, 0.2]],
    ),
    "generic": (
        ["x", "y", "error"],
        [[-2.5, -1234.5, 0.5], [1e-05, 3, 0.25], [300, -0.125, 10], [7, 2, 1]],
    ),
}


def written(names, rows, between=" ", number=str, header=None, before="", after="", end="\n"):
    lines = [between.join(names) if header is None else header]
    lines += [before + between.join(map(number, row)) + after for row in rows]
    return end.join(lines) + end


def comma(value):
    return str(value).replace(".", ",")


def latex(names, rows):
    body = written(
        names,
        rows,
        " & ",
        lambda v: f"${v}$",
        after=r" & \citet{a:2014} \\ % 1 2 3",
        header=" & ".join(f"${n}$" for n in names) + r" & Ref. \\ \hline",
    )
    return (
        "\\begin{table}\n\\caption{33 points, 2 surveys}\n\\begin{tabular}{ccc}\n"
        + body
        + "\\hline\n\\end{tabular}"
    )


def html(names, rows):
    body = written(
        names,
        rows,
        "</td>\n<td>",
        header="<th>" + "</th><th>".join(names) + "</th></tr>",
        before="<tr><td>",
        after="</td></tr>",
    )
    return f"<html><h1>Table 1</h1><table><tr>{body}</table>"


WAYS = {
    "spaces": written,
    "tabs": lambda *t: written(*t, "\t"),
    "commas": lambda *t: written(*t, ","),
    "commas and spaces": lambda *t: written(*t, ", "),
    "semicolons": lambda *t: written(*t, ";"),
    "a mixture in each row": lambda n, rows: "".join(
        "{}, {}\t{}\n".format(*row) for row in [n, *rows]
    ),
    "a mixture of rows": lambda n, rows: "".join(
        " ,\t;"[i % 4].join(map(str, row)) + "\n" for i, row in enumerate([n, *rows])
    ),
    "doubled tabs": lambda n, rows: "".join(
        ["\t{}\t\t{}\t{}\n", "{}\t{}\t\t{}\n"][i % 2].format(*row)
        for i, row in enumerate([n, *rows])
    ),
    "trailing delimiter": lambda *t: written(*t, ",", after=","),
    "CRLF": lambda *t: written(*t, end="\r\n"),
    "CR": lambda *t: written(*t, end="\r"),
    "byte-order mark": lambda *t: codecs.BOM_UTF8 + written(*t, ",").encode(),
    "UTF-16": lambda *t: written(*t, "\t").encode("utf-16"),
    "UTF-16 unmarked": lambda *t: written(*t).encode("utf-16-be"),
    "code page": lambda *t: ("Données ±1\n" + written(*t)).encode("cp1252"),
    "gzip": lambda *t: gzip.compress(written(*t).encode()),
    "decimal commas, semicolons": lambda *t: written(*t, ";", comma),
    "decimal commas, spaces": lambda *t: written(*t, " ", comma),
    "decimal commas, tabs": lambda *t: written(*t, "\t", comma, header=""),
    "decimal commas, quoted": lambda *t: written(*t, ",", lambda v: f'"{comma(v)}"'),
    "Unicode minus": lambda *t: written(*t).replace("-", "\u2212"),
    "Fortran": lambda *t: written(*t, number=lambda v: f"{v:.9E}".replace("E", "D")),
    "titles and notes": lambda *t: (
        f"Table 1: 33 points from 2023\n\n{written(*t)}\nNote: 1 sigma errors\n"
    ),
    "a title in another order": lambda n, rows: written(n, rows, header=f"# {n[1]} versus {n[0]}"),
    "comments and empty rows": lambda *t: written(*t, after=" # see 2 3", end="\n\n# 1 2 3\n"),
    "empty cells around": lambda n, rows: (
        ",,,\n" + written(["", *n], rows, ",", before=",", end="\n,,,\n")
    ),
    "a date": lambda *t: "2024-01-15\n" + written(*t) + "15.01.2024 10:30\n",
    "a row count": lambda n, rows: written(n, rows, header=str(len(rows))),
    "units in the header": lambda n, rows: written(
        [n[0], *(f"{k} [km s-1 Mpc-1]" for k in n[1:])], rows
    ),
    "a row of units": lambda n, rows: written(
        n, rows, header=" ".join(n) + "\n- km/s km/s\n--- --- ---"
    ),
    "markdown": lambda n, rows: written(
        n, rows, " | ", header=f"| {' | '.join(n)} |\n|--:|---|---|", before="| ", after=" |"
    ),
    "LaTeX": latex,
    "HTML": html,
    "plus or minus": lambda n, rows: (
        f"{n[0]} {n[1]}\n" + "".join("{} {} ± {}\n".format(*row) for row in rows)
    ),
    "LaTeX plus or minus": lambda n, rows: "".join(
        "{} & ${}\\pm{}$ \\\\\n".format(*row) for row in rows
    ),
    "commented header": lambda n, rows: written(["#" + n[0], *n[1:]], rows),
    "quoted header": lambda n, rows: written([f'"{name}"' for name in n], rows),
    "no header": lambda n, rows: written(n, rows, header=""),
    "upper case, other order": lambda n, rows: written(
        [k.upper() for k in n[::-1]], [r[::-1] for r in rows]
    ),
    "another language": lambda n, rows: written(
        ["Rotverschiebung", "Messwert", "Fehler"], rows, ";"
    ),
    "another script": lambda n, rows: written(["红移", "数值", "误差"], rows, ","),
    "long header": lambda n, rows: written([*n, "flag"], rows),
    "text before": lambda n, rows: written(["name", "survey", *n], rows, before="SN2011fe CfA "),
    "citations after": lambda n, rows: written([*n, "ref"], rows, after=" Zhang et al. 2014"),
    "citations before": lambda n, rows: written(n, rows, header="", before="Zhang et al. 2014 "),
    "ragged citations": lambda n, rows: "".join(
        "{} {} {} ".format(*row) + ["Moresco 2015", "A et al. (2014)", ""][i % 3] + "\n"
        for i, row in enumerate(rows)
    ),
    "a cell over two lines": lambda n, rows: written(
        [*n, "ref"], rows, ",", after=',"Zhang,\n2014"'
    ),
    "an index": lambda n, rows: written(
        ["", "a", "b", "c"], [[i, *row] for i, row in enumerate(rows)], ","
    ),
    "two files joined": lambda n, rows: written(n, rows[:2]) + written(n, rows[2:]),
    "FITRES": lambda n, rows: written(["VARNAMES:", "CID", *n], rows, before="SN: 2004ef "),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return gj.read_table(path, **options)

    return read


def rows_of(data):
    return np.c_[data.x, data.y, data.sigma]


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("way", WAYS)
def test_the_same_data_however_they_are_saved(read, sample, way):
    names, rows = SAMPLES[sample]
    assert_array_equal(rows_of(read(WAYS[way](names, rows))), rows)


FLOATS = st.floats(-1e30, 1e30)


@given(
    rows=st.lists(
        st.tuples(FLOATS, FLOATS, st.floats(1e-30, 1e30)),
        min_size=3,
        max_size=8,
        unique_by=lambda row: row[0],
    ),
    way=st.sampled_from(
        ["spaces", "commas", "tabs", "UTF-16", "LaTeX", "markdown", "text before", "Unicode minus"]
    ),
)
@pytest.mark.filterwarnings("ignore:.*marks a missing value")
def test_write_then_read(tmp_path_factory, rows, way):
    content, path = (
        WAYS[way](["x", "y", "sigma"], rows),
        tmp_path_factory.getbasetemp() / "property.txt",
    )
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    assert_array_equal(rows_of(gj.read_table(path)), rows)


@pytest.mark.parametrize("between", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("damage", ["6O.5", "1_0", "inf", "1e999", "<3"])
def test_a_damaged_value_anywhere_names_its_line(read, between, damage):
    names, rows = SAMPLES["hubble"]
    for line in range(len(rows)):
        for column in (0, 2) if damage == "<3" else range(3):
            broken = [list(row) for row in rows]
            broken[line][column] = damage
            with pytest.raises(gj.InputError, match=f"line {line + 2}\\b"):
                read(written(names, broken, between))


@pytest.mark.parametrize("between", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("gap", ["", "nan", "NA", "-", "#N/A"])
def test_a_row_with_a_gap_anywhere_is_skipped_and_named(read, between, gap):
    names, rows = SAMPLES["hubble"]
    for line, column in np.ndindex(len(rows), 3):
        broken = [list(row) for row in rows]
        broken[line][column] = gap
        if between + gap == " ":
            # Nothing shows which cell is empty, or that the line is not cut short.
            with pytest.raises(gj.InputError, match=f"line {line + 2}\\b"):
                read(written(names, broken, between))
            continue
        with pytest.warns(gj.InputWarning, match=f"skipped 1 row of 4 .*line {line + 2}$"):
            data = read(written(names, broken, between))
        assert_array_equal(rows_of(data), np.delete(rows, line, axis=0))


ROWS = "0.1 69 12\n0.5 88 9\n0.9 117 23\n"
WIDE = "0.1 69 12 3\n0.5 88 9 4\n0.9 117 23 5\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (WIDE, r"cannot tell which.*0: numbers.*--x"),
        ("a b c d\n" + WIDE, "0: a, 1: b, 2: c, 3: d"),
        ("z H stat err sys err\n" + WIDE, "cannot tell"),
        ("z H sigma_stat sigma_sys\n" + WIDE, "cannot tell which column is sigma"),
        ("z H err_plus err_minus\n" + WIDE, "asymmetric"),
        ("z H mu err\n" + WIDE, "y could be H or mu"),
        ("z H weight\n" + ROWS, "cannot tell which column is sigma"),
        ("z,H,error (%)\n" + ROWS.replace(" ", ","), "cannot tell which column is sigma"),
        ("z H z_err\n" + ROWS, "cannot tell which column is sigma"),
        ("0.1 12 69\n0.5 9 88\n0.9 23 117\n", "cannot tell"),
        ("0.1 69 n/a\n0.5 88 9\n0.9 117 n/a\n", "no column left for sigma|line 1"),
        (ROWS + "1.2 140 0\n", "line 4: sigma must be positive"),
        (ROWS + "1.2 140", "line 4 has 2 values"),
        (ROWS + "1.2 140 5 6\n" + ROWS, "line 4 has 4 values"),
        (ROWS + "second survey\n" + ROWS, "line 4"),
        ("# z H err\n" + ROWS + "# z mu err\n" + ROWS, "line 5 starts a second table"),
        ("a 0.1 69 12\nb 0.5 88 9\nc 0.9 117 23\nTotal 1.5 274 44\n", "line 4 looks like a total"),
        ("1;1,234;5\n2;2,345;6\n3;3,456;7\n", "decimals or thousands"),
        ("0,1;69;12\n0,5;88;9\n1.037;117;23\n", "line 3"),
        ("z H err\n", "no table"),
        ("", "empty"),
        (bytes(range(256)), "not text"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "xlsx"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_doubt_is_a_question(read, content, cause):
    with pytest.raises(gj.InputError, match=cause):
        read(content)


def test_options_settle_the_doubt(read):
    assert read("x y sigma z\n" + WIDE).about.columns == ("x", "y", "sigma")
    assert read("a b c d\n" + WIDE, x="A", y=1, sigma="3").about.columns == ("a", "b", "d")
    assert_allclose(
        read("z H up down\n" + WIDE.replace(" 3\n", " -3\n"), sigma=("up", "down")).sigma,
        [7.5, 6.5, 14],
    )
    assert read("1;1,234;5\n2;2,345;6\n3;3,456;7\n", decimal=",", sigma=2).y[0] == 1.234
    with pytest.raises(gj.InputError, match="no single column is 'q'"):
        read(ROWS, x="q")


def test_asymmetric_errors_in_latex(read):
    content = (
        "z & H \\\\\n0.1 & $69^{+4}_{-2}$ \\\\\n0.5 & $88_{-1}^{+3}$ \\\\\n0.9 & $117\\pm5$ \\\\\n"
    )
    with pytest.raises(gj.InputError, match="asymmetric"):
        read(content)
    assert_allclose(read(content, sigma=(2, 3)).sigma, [3, 2, 5])


@pytest.mark.parametrize(
    ("content", "options", "doubt"),
    [
        ("0.1 38 0.1\n0.5 42 0.1\n1 44 0.1\n", {"kind": "hubble"}, "like magnitudes"),
        (ROWS, {"kind": "distance-modulus"}, "y runs from 69"),
        ("z mu err\n" + ROWS, {"kind": "hubble"}, "suggests distance-modulus"),
        ("zHD MU_SH0ES MU_SH0ES_ERR_DIAG\n" + ROWS, {"kind": "generic"}, "meant for plots"),
        (ROWS + "1.2 -999 5\n", {}, "missing value"),
        (ROWS + "nan nan nan\n", {}, "skipped 1 row of 4"),
        ("0 1 2\n" + ROWS, {}, "numbers the columns"),
    ],
)
def test_warnings(read, content, options, doubt):
    with pytest.warns(gj.InputWarning, match=doubt):
        read(content, **options)


# What a user answers, for the files that get a question: their columns, or more.
WITH_SPARE_COLUMNS = (
    "fs8_simplemc.txt",
    "qso_lusso.dat",
    "rot_ngc2403.dat",
    "sn_excel_bom.csv",
    "sn_union21_html.txt",
)
ANSWERS = {
    "bao_desi24_mean.txt": {"cov": "bao_desi24_cov.txt"},
    "bao_dr12_mean.dat": None,
}


@pytest.mark.filterwarnings("ignore::gamejax.InputWarning")
def test_files_as_cosmologists_saved_them(shared):
    with (shared / "tables/index.tsv").open() as file:
        rows = csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
        entries = [row for row in rows if row["kind"] != "covariance"]
    asked = set()
    for entry in entries:
        path = shared / "tables" / entry["file"]
        columns = [int(text) for role in ("x", "y", "sigma") if (text := entry[f"{role}_col"])]
        answer = ANSWERS.get(path.name, {})
        try:
            found = [gj.read_table(path)]
        except gj.InputError:
            found = []
            asked.add(path.name)
        if answer is not None:
            options = {name: path.with_name(file) for name, file in answer.items()}
            found.append(gj.read_table(path, *columns, **options))
        expected = np.array([entry[k].split() for k in ("first_row", "last_row")], float)
        for data in found:
            assert len(data) == int(entry["n_rows"]), path.name
            assert_allclose(
                rows_of(data)[[0, -1], : len(columns)], expected, 1e-12, err_msg=path.name
            )
    assert asked == {*ANSWERS, *WITH_SPARE_COLUMNS}
    tables = shared / "tables"
    binned = gj.read_table(
        tables / "sn_pantheon_binned.txt",
        cov=tables / "cov_pantheon_binned_sys.txt",
        systematics=True,
    )
    assert_allclose(binned.cov[0, :2], [0.000455 + 0.0311**2, 0.000260445])
    assert binned.about.arbitrary_zero


@pytest.mark.parametrize(
    "content",
    [
        "0.1 69\n0.5 88\n0.9 117\n",
        "time,signal\n0.1,69\n0.5,88\n0.9,117\n",
        "name time signal\na 0.1 69\nb 0.5 88\nc 0.9 117\n",
        ",time,signal\n0,0.1,69\n1,0.5,88\n2,0.9,117\n",
        "H;z\n69;0,1\n88;0,5\n117;0,9\n",
    ],
)
def test_two_columns_are_data_without_errors(read, content):
    data = read(content)
    assert not data.has_errors
    assert_array_equal([data.x, data.y], [[0.1, 0.5, 0.9], [69, 88, 117]])
    assert_array_equal(read(content, sigma="2.0").sigma, 2)


def test_errors_are_left_out_only_on_request(read):
    assert not read("a b c d\n" + WIDE, x="a", y="c", sigma="none").has_errors
    assert not read("z H err\n" + ROWS, sigma="none").has_errors
    for content in ("z H err\n0.1 69 big\n0.5 88 small\n0.9 117 big\n", "z err\n1 2\n2 3\n3 4\n"):
        with pytest.raises(gj.InputError, match="Choose by name"):
            read(content)
