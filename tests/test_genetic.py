"""The genetic algorithm on functions whose minima are known."""

import numpy as np

from ppdispatch.search.genes import Genes
from ppdispatch.search.genetic import evolve


def genes(count, whole=0):
    is_whole = np.arange(count) < whole
    ones = np.ones(count)
    return Genes(-10 * ones, 10 * ones, 0 * ones, is_whole, step=2 * ones, weight=ones)


def last(function, searched, violation=lambda x: np.zeros(len(x)), generations=60, seed=0):
    *_, generation = evolve(lambda x: (function(x), violation(x)), searched, 40, generations, seed)
    return generation


def test_it_finds_the_few_genes_that_matter_among_many():
    target = np.zeros(120)
    target[[3, 50, 90, 119]] = 7, -6.5, 3.3, 8
    found = last(lambda x: 1 + ((x - target) ** 2).sum(axis=1), genes(120, whole=20))
    np.testing.assert_allclose(found.best, target, atol=0.1)
    assert found.evaluations == 40 * 60


def test_it_follows_a_valley_that_no_single_gene_can():
    def valley(x):
        return 1 + 3 * np.abs(x[:, 0] + x[:, 1]) + np.abs(x[:, 0] - 6) + np.abs(x[:, 2:]).sum(axis=1)

    np.testing.assert_allclose(last(valley, genes(6)).best, [6, -6, 0, 0, 0, 0], atol=0.1)


def test_it_gets_from_an_infeasible_start_to_the_edge_of_the_feasible():
    found = last(lambda x: (x**2).sum(axis=1), genes(5), lambda x: np.maximum(8 - x[:, 0], 0))
    assert found.best[0] >= 8
    assert found.best_fitness < 64.1


def test_a_seed_gives_one_search():
    first, again, other = (last(lambda x: np.cos(x).sum(axis=1), genes(9), generations=5, seed=s) for s in (1, 1, 2))
    assert (first.best == again.best).all()
    assert (first.best != other.best).any()
