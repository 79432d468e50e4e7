"""Every real table, from the file to its report, at the default run lengths."""

import pandas as pd
import pytest

from tests.api.cli.commands import run

LABS = "bili,chol,albumin,alk_phos,ast,platelet,protime"
OFFENCES = "murder,rape,robbery,assault,burglary,larceny,vehicle_theft"
COMMANDS = [
    (
        "soybean.csv",
        "--occasion location,year --variables yield,height,lodging,size,protein,oil -k 3",
        58,
    ),
    ("landsat.csv", "-k 3", 845),
    ("usps_358.csv.gz", "-k 3 --method em --starts 5 --regularization 0.01", 2248),
    ("headache.csv", "--log -k auto", 98),
    (
        "italy_insurance.csv",
        "--variables ppcd,rgdp,bank --log -k 3 --neighbors {}/italy_provinces.gal",
        103,
    ),
    (
        "italy_insurance.csv",
        "--variables ppcd --log -k 2 --neighbors {}/italy_provinces_edges.csv",
        103,
    ),
    (
        "us_state_crime.csv",
        f"--variables {OFFENCES} --log -k 2 --neighbors {{}}/us_states48.gal",
        48,
    ),
    (
        "us_state_crime.csv",
        "--variables murder --log -k 2-5 --neighbors {}/us_states48_edges.csv",
        48,
    ),
    ("us_city_crime.csv", f"--variables {OFFENCES} --log --log-offset 1 -k 3 --deviant", 236),
    ("imdb.csv", "-k 1-4 --method em --covariance all", 105),
    (
        "faculty_salary.csv.gz",
        "--wide {{gender}}_{{rank}} --log -k 3 --covariance AR1,VVV,VVV",
        696,
    ),
    ("pbcseq.csv", f"--variables {LABS} --log -k 3 --longitudinal --shared-clusters", 312),
    ("covid_serology.csv", "--labels label -k 5 --method em --covariance EEE", 438),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "flags", "n_units"), COMMANDS, ids=[row[0] for row in COMMANDS])
def test_a_real_table_goes_through_fit_to_a_report(real_data, tmp_path, name, flags, n_units):
    run(f"fit {real_data / name} {flags.format(real_data)} --seed 1 --cores 1 --out {tmp_path}")
    assert pd.read_csv(tmp_path / "labels.csv")["unit"].nunique() == n_units
    assert (tmp_path / "report.html").read_text().count("<img") >= 5
