import numpy as np

from kronmix._birth_death import state_mixture
from kronmix.kernels.runtime.random import Stream
from kronmix.samplers.runs.chain import state_record
from kronmix.samplers.search.survey import run_here
from kronmix.samplers.unknown_k.climbing import improve_at_fixed_k, tune
from kronmix.samplers.unknown_k.exploration import End, Exploration
from kronmix.samplers.unknown_k.iteration import BirthDeath, Moves

MOVES = Moves(3.0, 3.0, 1.0, split_merge=True)
CLASSES = np.repeat([0, 1, 2], 30)
DATA = np.random.default_rng(0).normal(size=(90, 3, 2)) + 6 * CLASSES[:, None, None]
MIXTURE = state_mixture(DATA, 6, MOVES.k_rate)


def sampler_at(labels, k):
    sampler = BirthDeath(MIXTURE, MOVES, Stream(0))
    sampler.population.sweep = sampler.population.sweep_of(k)
    sampler.population.sweep.start_from(labels[None])
    return sampler


def mixes_no_classes(labels):
    return len(set(zip(labels, CLASSES, strict=True))) == len(set(labels))


def is_the_truth(labels):
    return mixes_no_classes(labels) and len(set(labels)) == 3


def test_the_search_at_fixed_k_parts_two_classes_that_were_lumped():
    labels = np.repeat([0, 1, 2], [15, 15, 60])
    sampler = sampler_at(labels, 3)
    improve_at_fixed_k(sampler, 0.3)
    assert is_the_truth(sampler.population.sweep.membership.allocation)


def test_eagerness_ends_with_the_stretch_that_asked_for_it():
    sampler = sampler_at(np.zeros(90, dtype=int), 1)
    tune(sampler, 30, eager=True)
    assert not sampler.split_merge.regrouper.eager
    assert is_the_truth(sampler.population.sweep.membership.allocation)


def test_a_chain_left_in_a_poor_solution_goes_over_and_is_not_counted():
    lumped = state_record(sampler_at(np.zeros(90, dtype=int), 1).population.sweep, 0)

    class OneStuck(Exploration):
        """The first chain ends in one cluster, and no chain moves by itself after its search."""

        def _search(self, chain):
            end = super()._search(chain)
            poor = end.stretch._replace(log_mass=end.stretch.log_mass - 500)
            return end if chain else End(lumped, poor)

        def _search_on(self, job):
            return job[0]

        def _go_on(self, record):
            return super()._go_on(record)._replace(record=record)

    records = OneStuck(MIXTURE, MOVES, [1, 3, 6], seed=0, tune=60).first_records(run_here)
    assert (records[0]["search/reached"][0], records[0]["search/count"]) == (2, 3)
    # A record is one draw, which may hold a class in two clusters.
    assert all(mixes_no_classes(record["state/allocation"]) for record in records)
    assert len({record["rng"].tobytes() for record in records}) == 3
