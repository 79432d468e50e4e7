import pytest

from kronmix.data.schema import families
from kronmix.postprocess.trace.families import FamilyDraws, NormalDraws
from tests.postprocess.synthetic import cluster_set


@pytest.mark.parametrize("deviant", [None, *families.DEVIANTS])
def test_the_blocks_hold_each_component_once_and_in_order(deviant):
    whole = cluster_set(k=3, deviant=deviant)
    numbers = list(range(whole.n_components))
    assert [c for block in families.blocks(whole) for c in numbers[block.rows]] == numbers


def test_a_layer_without_a_row_for_a_family_fails_at_once():
    rows = dict.fromkeys((families.NORMAL, families.STUDENT, families.WIDE), NormalDraws)
    with pytest.raises(TypeError, match="UniformDeviant has no FamilyDraws"):
        families.FamilyRegistry(FamilyDraws, rows)


def test_a_row_without_a_method_fails_at_once():
    class Unfinished(FamilyDraws):
        cell_means = cell_variances = summed_covariance = NormalDraws.cell_means

    with pytest.raises(TypeError, match="Unfinished lacks rows"):
        families.FamilyRegistry(FamilyDraws, dict.fromkeys(families.FAMILIES, Unfinished))
