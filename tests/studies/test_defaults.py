import re

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from studies.defaults import __main__ as command
from studies.defaults import grid, planted, real, targets
from studies.defaults.methods import UNKNOWN_K

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")


def sections(docs):
    page = (docs / "defaults.md").read_text(encoding="utf-8")
    return dict(re.findall(r"<!-- (\S+) -->\n(.*?)<!-- /\1 -->", page, re.DOTALL))


def rows(text):
    return [line.strip("| ").split(" | ") for line in text.splitlines()[2:] if "|" in line]


def test_every_part_has_a_section(docs):
    assert set(sections(docs)) == {"environment", *command.PARTS}


def test_a_part_rewrites_its_own_section_unless_its_tables_are_absent(docs, monkeypatch, capsys):
    monkeypatch.delenv("KRONMIX_DATA", raising=False)
    monkeypatch.setitem(command.PARTS, "waves", lambda: "new figures")
    before = sections(docs)
    command.main(["panels", "waves"])
    after = sections(docs)
    assert after == before | {"waves": "new figures\n", "environment": after["environment"]}
    assert "Left as they are: panels." in capsys.readouterr().out


@pytest.mark.parametrize("name", ["levels, strong", "trends, strong", "2 of 12 variables"])
def test_the_nearest_means_lie_as_far_apart_as_the_page_says(name):
    design = grid.GRID[name].draw(0)
    root = np.linalg.cholesky(design.covariances[0])
    white = np.linalg.solve(root, design.means.reshape(len(design.means), -1).T)
    assert pdist(white.T).min() == pytest.approx(4)


def test_a_plain_design_is_solved_by_the_default_prior_and_its_peers():
    ((*front, oracle, default, _classic, em, k_means),) = rows(planted.known_k(["levels, weak"], 1))
    assert front == ["levels, weak", "60", "2"]
    assert min(map(float, (oracle, default, em, k_means))) > 0.6


@pytest.mark.thorough
def test_birth_death_counts_the_classes_of_the_growth_design():
    text = targets.growth_unknown_k([(300, 1.0, 1), (120, 0.0, 1)], UNKNOWN_K)
    assert rows(text) == [["300", "3", "1 of 1"], ["120", "1", "1 of 1"]]


def test_the_default_predicts_held_out_soybeans_best(real_data):
    ((_, shape, default, *_),) = rows(real.held_out(["soybean"], splits=1))
    assert shape == "58 × 8 × 6"
    assert default.startswith("**")
