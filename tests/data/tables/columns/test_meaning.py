"""Guesses about a table that are checked against its values."""

import numpy as np
import pytest
from helpers import random_covariance
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.cli import inputs, sources
from gamejax.cosmology.fits.search import joint_likelihood

ROWS = "0.1 69 12 3.8 0.5\n0.5 88 10 4.9 0.6\n1.0 120 17 13 4.8\n"
BAO = "0.3 7.9 {}\n0.5 13.6 {}\n0.5 21.0 {}\n"
NO_OPTIONS = inputs.Reading(*[None] * 9)


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(content, name="table.txt"):
        if isinstance(content, str):
            (tmp_path / name).write_text(content, "utf-8")
        else:
            np.savetxt(name, content)
        return name

    return write


@pytest.mark.parametrize(
    "header",
    [
        "#CC z Hz errHz stat met",
        "#RSD z Hz errHz stat met",
        "# my data z Hz errHz stat met",
        "# z Hz errHz stat met ref",
    ],
)
@pytest.mark.parametrize("x", [None, "z"])
def test_spare_names_are_those_that_the_values_do_not_bear_out(file, header, x):
    data = gj.read_table(file(f"{header}\n{ROWS}"), x)
    assert (data.x[0], data.y[0], data.sigma[0]) == (0.1, 69, 12)


def test_names_that_fit_two_ways_get_a_question(file):
    path = file("#set z y err a b\n1 0.9 0.5 0.1 7\n2 0.8 0.4 0.1 7\n3 0.7 0.3 0.1 7\n")
    with pytest.raises(gj.InputError, match="more names than there are columns"):
        gj.read_table(path, "z")
    assert gj.read_table(path, 0, 1, 2).y[0] == 0.9


@pytest.mark.parametrize("matrix", ["inverse", "correlation"])
def test_a_matrix_that_is_no_covariance_is_questioned_and_then_read(file, matrix):
    cov = 0.01 * random_covariance(5)
    sigma = np.sqrt(np.diag(cov))
    table = file(np.c_[np.arange(5), np.arange(5) ** 2, sigma])
    held = file(
        np.linalg.inv(cov) if matrix == "inverse" else cov / np.outer(sigma, sigma), "c.txt"
    )
    with pytest.raises(gj.InputError, match=f"--matrix {matrix}"):
        gj.read_table(table, cov=held)
    assert_allclose(gj.read_table(table, cov=held, matrix=matrix).cov, cov)
    assert_allclose(gj.read_table(table, cov=file(cov, "c.txt")).cov, cov)


@pytest.mark.parametrize("spelling", ["D{}_over_rs", "D{}/rd", "D_{}/r_d", "d{}_rdrag"])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_a_column_of_quantities_is_read(file, spelling, delimiter):
    text = BAO.format(*map(spelling.format, "VMH")).replace(" ", delimiter)
    data = gj.read_table(file(text), cov=file(np.diag([0.02, 0.06, 0.37]), "c.txt"))
    assert data.about.quantities == ("D_V", "D_M", "D_H")
    assert data.y.tolist() == [7.9, 13.6, 21.0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BAO.format("DV_over_rs", "DM_over_rs", "bao_Hz_rs"), "line 3: the quantity 'bao_Hz_rs'"),
        (BAO.format(*["rs_over_DV"] * 3), "'rs_over_DV' cannot be used"),
        (BAO.format(*["DM_over_rs"] * 3).replace("13.6", "1975"), "scaled by a fiducial r_d"),
        (
            "z,H,sigma,n\n0.1,69 km/s,12,5\n0.5,88 km/s,10,3\n1,120 km/s,17,4\n",
            r"1 \(H\) is not numeric",
        ),
    ],
)
def test_what_cannot_be_used_is_named(file, text, cause):
    with pytest.raises(gj.InputError, match=cause):
        gj.read_table(file(text), sigma=0.5)


@pytest.mark.parametrize(
    ("sigma", "expected"), [(2.0, 2), ("2.0", 2), (["1e-1"], 0.1), (2, 12), ("2", 12)]
)
def test_one_error_for_all_rows_is_no_columns_number(file, sigma, expected):
    assert gj.read_table(file(ROWS), 0, 1, sigma).sigma[0] == expected


def test_bursts_raise_no_doubt_and_prose_is_no_header(file):
    assert gj.read_table(file("z mu sigma\n0.5 42.3 1\n2 46.0 1\n9.3 50.02 1\n")).y[2] == 50.02
    prose = gj.read_table(file("#units = kJy/sr\n#\n2.2 200 14\n2.7 249 19\n3.1 293 25\n"))
    assert prose.about.columns == ("column 0", "column 1", "column 2")


def test_e_of_z_is_a_relative_rate(file):
    z = np.linspace(0.1, 1, 6)
    rows = "".join(f"{at} {np.sqrt(0.3 * (1 + at) ** 3 + 0.7)} 0.02\n" for at in z)
    data = gj.read_table(file("# z E(z) sigE(z)\n" + rows), kind="hubble")
    fit = gj.combine(["sqrt(0.3*(1 + z)**3 + 0.7)"], data)
    assert not gj.cosmology.Expansion.from_hubble(fit).calibrated
    assert joint_likelihood(data, bao=gj.datasets.desi_bao()).quantity.relative
    with pytest.warns(gj.InputWarning, match="read as H/H₀"):
        gj.read_table(file(rows), kind="hubble")


def test_files_are_terms_of_a_sum(file):
    bao = file(BAO.format("DV/rd", "DM/rd", "DH/rd"), "bao+1.txt")
    cov, rates = (
        file(np.diag([0.02, 0.06, 0.37]), "c.txt"),
        file("z H err\n3 300 9\n4 400 9\n5 550 9"),
    )
    growth = file("z fsigma8 err\n0.1 0.4 0.1\n0.5 0.45 0.1\n0.9 0.4 0.1", "g.txt")
    found = sources.gather(f"cc+{bao}@{cov}+{rates}+{growth}", NO_OPTIONS, for_infer=True)
    assert {role: len(data) for role, data in found.items()} == {
        "chronometers": 36,
        "bao": 3,
        "growth": 3,
    }
    assert_allclose(found["chronometers"].cov[:33, :33], gj.datasets.cosmic_chronometers(True).cov)
    assert sources.gather(f"cc+{bao}", NO_OPTIONS._replace(cov=cov))["bao"].cov[2, 2] == 0.37
    assert list(sources.gather(bao, NO_OPTIONS._replace(cov=cov))) == ["bao"]


def test_a_sum_refuses_a_row_twice_and_a_file_of_no_kind(file):
    known = gj.datasets.cosmic_chronometers()
    copy = file(np.c_[known.x, known.y, known.sigma][:4])
    with pytest.raises(gj.InputError, match="does not say what it measures"):
        sources.gather(f"cc+{copy}", NO_OPTIONS)
    with pytest.raises(gj.InputError, match="the same measurement"):
        sources.gather(f"cc+{copy}", NO_OPTIONS._replace(kind="hubble"))


def test_real_files(shared):
    tables = shared / "tables"
    assert gj.read_table(tables / "hz_moresco_bc03.dat").y[0] == 74.91
    assert gj.read_table(tables / "grb_demianski.txt").y[-1] == 50.0158
    assert gj.read_table(tables / "ez_pantheon_mct.txt", kind="hubble").about.relative
    ours = gj.read_table(tables / "bao_desi24_mean.txt", cov=tables / "bao_desi24_cov.txt")
    assert ours.about.quantities == gj.datasets.desi_bao("DR1").about.quantities
    assert_allclose(ours.cov, gj.datasets.desi_bao("DR1").cov)
    with pytest.raises(gj.InputError, match="fiducial r_d"):
        gj.read_table(tables / "bao_dr12_mean.dat", cov=tables / "bao_dr12_cov.txt")


@pytest.mark.parametrize(
    "labels", [("DV", "DM", "DH"), ("DV/r", "DM/r", "DH/r"), ("iso", "perp", "par")]
)
def test_bare_labels_of_distances_are_not_dropped(file, labels):
    with pytest.raises(gj.InputError, match=f"{labels[0]}' cannot be used"):
        gj.read_table(file(BAO.replace("{}", "0.1 {}").format(*labels)))


def test_a_column_of_methods_is_no_column_of_quantities(file):
    data = gj.read_table(file("z H err method\n0.1 69 12 DA\n0.5 88 10 BAO\n1.0 120 17 DA\n"))
    assert (data.about.kind, data.about.quantities) == ("hubble", ())


def test_rows_at_one_x_that_disagree_are_doubted(file):
    z = np.repeat([0.5, 0.7, 0.9], 2)
    with pytest.warns(gj.InputWarning, match="different quantities"):
        gj.read_table(file(np.c_[z, [13.6, 21.9, 17.3, 19.5, 21.6, 17.6], np.full(6, 0.2)]))
    gj.read_table(file(np.c_[z, [13.6, 13.9, 17.3, 17.1, 21.6, 21.3], np.full(6, 0.2)]))


@pytest.mark.parametrize("header", ["a,H", "1+z,H", "log(1+z),H", "z,H(z)/(1+z)", "z,ln H"])
def test_a_function_of_z_or_of_h_is_not_taken_for_it_in_silence(file, header):
    rows = f"{header},err\n0.1,69,12\n0.5,88,10\n0.9,120,17\n"
    with pytest.warns(gj.InputWarning, match="itself; convert it"):
        gj.read_table(file(rows), kind="hubble")


def test_h_over_one_plus_z_is_not_h(file):
    rows = "z,H(z)/(1+z),err\n0.1,63,12\n0.5,59,10\n0.9,63,17\n"
    assert gj.read_table(file(rows)).about.kind == "generic"


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("z,mu,sigma [mmag]", 1e-3),
        ("t,length (m),error (mm)", 1e-3),
        ("z,mu [mag],sigma [mag]", 1),
        ("z,mu,err (stat)", 1),
        ("t,v [km/s],sigma (H)", 1),
    ],
)
def test_errors_are_put_in_the_unit_of_y(file, header, factor):
    data = gj.read_table(file(f"{header}\n0.1,38.3,12\n0.5,42.2,10\n0.9,43.8,17\n"))
    assert_allclose(data.sigma, factor * np.array([12, 10, 17]))


def test_errors_in_per_cent_are_refused(file):
    with pytest.raises(gj.InputError, match="is in %"):
        gj.read_table(file("0.1 69 12 %\n0.5 88 10 %\n0.9 120 17 %\n"))


def test_a_matrix_is_questioned_without_errors_to_compare_it_with(file):
    table, cov = file(np.c_[[0.1, 0.5, 0.9], [69, 88, 120]]), random_covariance(3)
    file(np.linalg.inv(cov), "desi_inv.txt")
    with pytest.raises(gj.InputError, match="suggests an inverse"):
        gj.read_table(table, cov="desi_inv.txt")
    assert_allclose(gj.read_table(table, cov="desi_inv.txt", matrix="inverse").cov, cov)
    assert_allclose(gj.read_table(table, cov=file(cov, "investigated.txt")).cov, cov)
    table = file("z H err\n0.1 69 12\n0.5 88 10\n1.0 120 17\n")
    with pytest.raises(gj.InputError, match="correlation"):
        gj.read_table(table, cov=file(0.2 + 0.8 * np.eye(3), "c.txt"), systematics=True)


def test_an_array_of_errors_is_pointed_to_dataset(file):
    with pytest.raises(gj.InputError, match="use Dataset"):
        gj.read_table(file(ROWS), sigma=np.ones(3))


def test_distances_and_growth_in_one_file_are_refused_by_name(file):
    mixed = file(BAO.replace("{}", "0.1 {}").format("DV_over_rs", "DM_over_rs", "f_sigma8"))
    with pytest.raises(gj.InputError, match="both distances and fσ8"):
        sources.gather(f"cmb+{mixed}", NO_OPTIONS, for_infer=True)


def test_a_like_value_with_another_error_is_kept_with_a_warning(file):
    with pytest.warns(gj.InputWarning, match="one value at z = 0.07"):
        both = sources.gather(
            "cc+" + file("z H err\n0.07 69 2\n0.55 93 3\n2.3 224 8\n"), NO_OPTIONS
        )
    assert len(both["chronometers"]) == 36


def test_check_takes_a_file_with_its_covariance(file, capsys):
    table = file(np.c_[[0.1, 0.5, 0.9], [69, 88, 120]])
    inputs.check(f"{table}@{file(4 * np.eye(3), 'c.txt')}", NO_OPTIONS)
    assert "0.5 88.0 2.0" in capsys.readouterr().out
