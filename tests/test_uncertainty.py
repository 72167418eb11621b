import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from conftest import one_bus, quiet, refused, values
from scipy import stats

import ppdispatch as ppd

FACTOR = ("load", "factor")


def loads(*distributions):
    net = one_bus(10, (0, 1e4, 1, 0))
    for k, distribution in enumerate(distributions):
        load = pp.create_load(net, 0, 10) if k else 0
        ppd.create_uncertainty(net, load, "load", distribution, name="abcdef"[k])
    return net


def moments(scenarios, key=FACTOR):
    x, w = scenarios.values[key].to_numpy(), scenarios.weights.to_numpy()
    return w @ x, [w @ (x - w @ x) ** order for order in (2, 3, 4)]


@pytest.mark.parametrize(("method", "count", "orders"), [("2pem", 6, 2), ("2m+1", 7, 3)])
def test_point_estimates_match_the_moments_of_skewed_inputs(method, count, orders):
    given = [stats.gamma(30, scale=1 / 30), stats.beta(2, 5, 0.8, 0.7), stats.norm(1, 0.05)]
    scenarios = ppd.draw_scenarios(loads(*given), method=method)
    mean, central = moments(scenarios)
    assert len(scenarios) == count
    np.testing.assert_allclose(mean, [d.mean() for d in given])
    exact = [[d.var(), d.stats("s") * d.std() ** 3, (d.stats("k") + 3) * d.var() ** 2] for d in given]
    np.testing.assert_allclose(central[:orders], np.transpose(exact)[:orders], rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("method", ["monte_carlo", "lhs", "sobol"])
def test_samples_keep_their_marginals_and_have_the_stated_correlation(method):
    given = stats.lognorm(0.6), stats.weibull_min(1.3)
    net = loads(*given)
    ppd.set_correlation(net, "a", "b", -0.5)
    drawn = ppd.draw_scenarios(net, method=method, samples=2**15).values[FACTOR]
    assert drawn.corr().iloc[0, 1] == pytest.approx(-0.5, abs=0.012)  # the normal scores need -0.61 for this
    assert all(stats.kstest(drawn[k], d.cdf).statistic < 0.01 for k, d in enumerate(given))


@pytest.mark.parametrize("method", ["2pem", "2m+1"])
def test_point_estimates_have_the_stated_covariance(method):
    net = loads(stats.norm(1, 0.1), stats.beta(2, 4, 0.8, 0.6), stats.norm(1, 0.02))
    matrix = pd.DataFrame([[1, 0.6, 0.2], [0.6, 1, -0.3], [0.2, -0.3, 1]], list("abc"), list("abc"))
    ppd.set_correlation(net, matrix)
    scenarios = ppd.draw_scenarios(net, method=method)
    x, w = scenarios.values[FACTOR].to_numpy(), scenarios.weights.to_numpy()
    covariance = (x - w @ x).T * w @ (x - w @ x)
    spread = np.array([0.1, stats.beta(2, 4, 0.8, 0.6).std(), 0.02])
    np.testing.assert_allclose(covariance / np.outer(spread, spread), matrix, atol=1e-3)


def test_a_seed_repeats_and_another_does_not():
    net = loads(stats.norm(1, 0.1))
    first, again, other = (ppd.draw_scenarios(net, method="lhs", seed=seed).values[FACTOR] for seed in (3, 3, 4))
    assert first.equals(again)
    assert not first.equals(other)


def test_elements_draw_alone_unless_they_share():
    net = loads()
    pp.create_loads(net, [0] * 3, 5)
    ppd.create_uncertainty(net, [0, 1], "load", stats.norm(1, 0.1), shared=True)
    ppd.create_uncertainty(net, [2, 3], "load", stats.norm(1, 0.1))
    correlation = ppd.draw_scenarios(net).values[FACTOR].corr()
    assert correlation.loc[0, 1] == pytest.approx(1)
    assert correlation.loc[2, 3] == pytest.approx(0, abs=0.02)


def test_weibull_wind_has_point_masses_at_zero_and_at_rated_power():
    net, speed = one_bus(100, (0, 200, 10, 0)), stats.weibull_min(2, scale=10)
    wind = ppd.create_wind(net, 0, 45, wind_speed_m_s=10)
    ppd.create_uncertainty(net, wind, "sgen", speed, variable="wind_speed_m_s")
    power = ppd.run_probabilistic_opf(net, grid="copperplate", samples=4096)["sgen", "p_mw"][wind]
    assert (power < 1e-4).mean() == pytest.approx(speed.cdf(3) + speed.sf(25), abs=2e-3)
    assert (power > 45 - 1e-4).mean() == pytest.approx(speed.cdf(25) - speed.cdf(12), abs=2e-3)


def test_our_distributions_follow_their_closed_forms_after_a_trip_through_json():
    parts = stats.weibull_min(2, scale=0.3), stats.weibull_min(5, scale=0.65)
    net = loads(
        ppd.Mixture(parts, [0.3, 0.7]), ppd.Truncated(stats.norm(1, 0.2), 0.9, 1.4), ppd.Recorded([1, 2], [3, 1])
    )
    ppd.set_correlation(net, "a", "b", 0.4)
    drawn = ppd.draw_scenarios(pp.from_json_string(pp.to_json(net)), samples=4096).values[FACTOR]
    assert stats.kstest(drawn[0], lambda x: 0.3 * parts[0].cdf(x) + 0.7 * parts[1].cdf(x)).statistic < 0.005
    assert stats.kstest(drawn[1], stats.truncnorm(-0.5, 2, 1, 0.2).cdf).statistic < 0.005
    assert drawn[2].value_counts(normalize=True).to_dict() == pytest.approx({1: 0.75, 2: 0.25}, abs=0.003)
    assert drawn.corr().loc[0, 1] == pytest.approx(0.4, abs=0.01)


def test_points_beyond_a_plants_range_are_made_physical_with_a_warning():
    net = loads(*[stats.norm(1, 0.01)] * 5)
    wind = ppd.create_wind(net, 0, 10, p_mw=8)
    ppd.create_uncertainty(net, wind, "sgen", stats.uniform(0.75, 0.5))
    with pytest.warns(ppd.DispatchWarning, match="sgen 0"):
        result = ppd.run_probabilistic_opf(net, grid="copperplate", method="2pem")
    assert result["sgen", "p_mw"].max(axis=None) == pytest.approx(10, abs=1e-5)


def test_bad_uncertainty_is_refused_by_name():
    net = loads(stats.norm(1, 0.1), stats.norm(1, 0.1), stats.cauchy(1, 0.1))
    with refused(net, "'c'.*variance"):
        ppd.run_probabilistic_opf(net, method="2pem")
    with refused(net, "sobol"):
        ppd.run_probabilistic_opf(net, method="sobel")
    with refused(net, "weights"):
        ppd.Scenarios(values(FACTOR, _0=[1, 2]), [2, -1])
    net = loads(*[stats.norm(1, 0.1)] * 3)
    ppd.set_correlation(net, "a", "b", 0.9)
    ppd.set_correlation(net, "b", "c", 0.9)
    with refused(net, "semidefinite") as error:
        ppd.run_probabilistic_opf(net)
    assert all(repr(name) in str(error.value) for name in "abc")
    net = loads(stats.norm(1, 0.1))
    del net["uncertainty"]
    with refused(net, "load 0.*'a'"):
        ppd.run_probabilistic_opf(net)


def slow_reduction(x, weights, keep):
    x, weights, alive = x / np.sqrt(weights @ (x - weights @ x) ** 2), weights.copy(), list(range(len(x)))
    while len(alive) > keep:
        nearest = {i: min((np.linalg.norm(x[i] - x[j]), j) for j in alive if j != i) for i in alive}
        gone = min(alive, key=lambda i: weights[i] * nearest[i][0])
        weights[nearest[gone][1]] += weights[gone]
        alive.remove(gone)
    return alive, weights[alive]


def test_reduction_equals_the_plain_algorithm_whatever_the_units():
    random = np.random.default_rng(1)
    x, weights = random.normal(size=(60, 3)) * [1, 1e3, 1e-3], random.dirichlet(np.ones(60))
    reduced = ppd.reduce_scenarios(ppd.Scenarios({("load", "p_mw"): pd.DataFrame(x)}, weights), 7)
    labels, expected = slow_reduction(x, weights, 7)
    assert list(reduced.weights.index) == labels
    np.testing.assert_allclose(reduced.weights, expected)


def test_history_gives_whole_days_or_all_combinations_by_hour():
    times, random = pd.date_range("2024-03-01", periods=6 * 24, freq="h"), np.random.default_rng(0)
    history = {key: pd.DataFrame({0: random.random(len(times))}, times) for key in (FACTOR, ("sgen", "p_mw"))}
    with quiet():
        days, hours = ppd.scenarios_from_history(history), ppd.scenarios_from_history(history, by="variable", keep=4)
    np.testing.assert_allclose(days.values[FACTOR], history[FACTOR])
    assert days.values[FACTOR].index[0][1] == pd.Timestamp("2024-03-07")
    noon = hours[pd.Timestamp("2024-03-07 12:00")]
    assert (len(days), len(hours), len(noon)) == (6, 24, 16)
    assert set(noon.values[FACTOR][0]) < set(history[FACTOR].at_time("12:00")[0])
