import re

import numpy as np
import pytest

from studies import franzen
from studies.designs import accuracy
from studies.reproduce import __main__ as command
from studies.reproduce import waves
from studies.reproduce.common import sample
from studies.reproduce.deviants import correct_by_group

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")


def sections(docs):
    page = (docs / "reproduction.md").read_text(encoding="utf-8")
    return dict(re.findall(r"<!-- (\S+) -->\n(.*?)<!-- /\1 -->", page, re.DOTALL))


def test_every_study_has_a_section(docs):
    assert set(sections(docs)) == {"environment", *command.STUDIES}


def test_a_study_without_its_table_names_it_and_leaves_the_page(docs, monkeypatch, capsys):
    monkeypatch.delenv("KRONMIX_DATA", raising=False)
    before = sections(docs)
    command.main(["soybean", "provinces"])
    assert re.search("soybean.csv.*italy_provinces.gal", capsys.readouterr().out, re.DOTALL)
    assert sections(docs) == before


def test_a_named_study_rewrites_only_its_own_section(docs, monkeypatch):
    monkeypatch.setitem(command.STUDIES, "criteria", (lambda: "new figures",))
    before = sections(docs)
    command.main(["criteria"])
    after = sections(docs)
    assert after == before | {"criteria": "new figures\n", "environment": after["environment"]}


def test_an_unknown_study_is_refused_with_the_known_ones():
    with pytest.raises(SystemExit, match=r"no study soy\..*soybean"):
        command.main(["soy"])


def test_labels_are_scored_after_renaming_each_wave():
    design = franzen.paper_three_second(0, n=200)
    labels = np.array([(w.labels + 1) % k for w, k in zip(design.waves, design.k, strict=True)])
    labels[1, 7] = (labels[1, 7] + 1) % 4
    assert np.argwhere(~design.correct(labels)).tolist() == [[1, 7]]


def test_the_oracle_lets_a_clear_wave_settle_a_blank_one():
    design = franzen.draw_waves(
        0, 50, [0.5, 0.5], [[[1 - 1e-9, 1e-9], [1e-9, 1 - 1e-9]]], [[[0], [20]], [[0], [0]]]
    )
    assert design.correct(design.best_labels()).all()


def test_the_deviant_group_is_scored_last():
    design = franzen.paper_two(0)
    fit = sample(design.model, draws=200, tune=50, chains=1)
    shares = correct_by_group(fit, design.labels, likeliest=True)
    assert shares[-1] == np.mean(fit.labels.values[design.labels == -1] == -1)
    overall = np.average(shares, weights=[150, 100, 200, 20])
    assert overall == pytest.approx(accuracy(fit.labels, design.labels))


def test_modelling_the_gaps_beats_filling_them_and_dropping_units():
    found = franzen.missing_study(0, waves.RATES[3], 1.5, draws=100, tune=50, chains=1)
    assert found["ours"] < min(found["mean filling"], found["dropping"])
    assert 0.87 <= found["coverage"] <= 0.93
