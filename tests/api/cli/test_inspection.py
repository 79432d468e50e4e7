import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from kronmix.cli import main
from kronmix.cli.reading import Reading
from tests.api.cli.commands import refusal, run

COLUMNS = "panel.csv --unit id --occasion stage --variables coded,mood,dose,cost,change"


@pytest.fixture(autouse=True)
def panel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, size = np.random.default_rng(0), 120
    frame = pd.DataFrame({"id": np.arange(size) // 2, "stage": ["harvest", "sowing"] * 60})
    frame.assign(
        coded=np.where(rng.random(size) < 0.05, -999, rng.normal(20, 1, size)),
        mood=rng.integers(1, 6, size),
        dose=rng.normal(1, 1, size).clip(0.5),
        cost=rng.lognormal(0, 1.2, size),
        change=rng.normal(size=size) * (frame["stage"] == "harvest"),
        age=frame["id"] + 20,
        remark=[f"note {row}" for row in range(size)],
    ).to_csv("panel.csv", index=False)


def test_inspect_shows_the_order_the_unused_columns_and_what_would_mislead_a_fit():
    printed = run(f"inspect {COLUMNS}").stdout
    for expected in [
        "occasion: harvest, sowing\n  order: alphabetical.*--order",
        "variable: coded, mood, dose, cost, change",
        "age: not chosen\n  remark: not numbers",
        "codes: -999 in coded.*--missing -999",
        "Constant over the units: occasion sowing, variable change",
        "Ratings .*: mood.*--observed-as mood=ordinal",
        "floor in dose.*--observed-as dose=censored:0.5\n",
        "right: .*cost.*--log-only \\S*cost",
    ]:
        assert re.search(expected, printed)
    flags = {flag for option in main.commands["fit"].params for flag in option.opts}
    assert set(re.findall(r"--[\w-]+", printed)) <= flags


def test_the_flags_that_inspect_names_settle_what_it_found():
    printed = run(f"inspect {COLUMNS}").stdout
    advice = " ".join(re.findall(r"(?:give|with) (--(?:missing|log-only) .*)", printed))
    again = run(f"inspect {COLUMNS} {advice} --order sowing,harvest")
    assert "occasion: sowing, harvest\n  order: as stated" in again.stdout
    assert not re.search("codes|Skewed to", again.stdout)
    assert not again.stderr


def test_a_code_is_shown_although_it_has_no_logarithm():
    assert "--missing -999" in run(f"inspect {COLUMNS} --log").stdout


@pytest.mark.parametrize(
    ("content", "flags", "shape"),
    [
        ("id,year,test,obs\na,1,x,1\na,1,z,2\na,2,x,3\na,2,z,5\n", "", "1 unit x 2 occasion x 2"),
        ("id,lab test,2019,2020\na,x,1,2\na,z,3,5\n", "", "1 unit x 2 occasion x 2"),
        ("id,a_1,a_2,a_exit,b_1,b_2,b_exit\nx,1,2,3,4,5,6\n", "--variables", "1 unit x 2 occ"),
        ("1.5,2\n3,4\n", "--header no", "2 unit x 2 variable"),
    ],
)
def test_the_flags_in_an_error_can_be_pasted(content, flags, shape):
    Path("odd.csv").write_text(content)
    message = refusal("inspect odd.csv")
    advice = re.search(rf"(?:give|pass) ((?={flags})--.*?)(?:[.,] |\.$)", message)[1]
    assert shape in run(f"inspect odd.csv {advice}").stdout


def test_new_units_are_read_with_the_names_values_and_events_of_the_fit():
    rows = [
        f"{u},{v}_arm_{u},{t},{u + len(v)},0" for u in (1, 2) for v in ("bl", "6mo") for t in "xz"
    ]
    Path("all.csv").write_text("\n".join(["id,event,test,obs,error", *rows]))
    Path("new.csv").write_text("\n".join(["id,event,test,obs,error", *rows[:3:-1]]))
    fitted = Reading("id", ["event"], variable=["test"], value="obs").read(Path("all.csv"), {})
    new = Reading().read_like(Path("new.csv"), fitted, {})
    assert new.reset_coords(drop=True).equals(fitted[1:].reset_coords(drop=True))
