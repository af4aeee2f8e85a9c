"""The published sampler against quadrature, and the rule that stops its search."""

import numpy as np
import pytest

import loeve
from loeve.inference.gibbs import ForwardGibbs, Sampler, Substage, candidates, select
from loeve.inference.statistics import Statistics

pytestmark = pytest.mark.filterwarnings("error")


def statistics(X, z):
    whole = np.column_stack([X, z])
    return Statistics(whole.T @ whole, len(z))


def test_moments_match_quadrature():
    rng, (a, b, a_tau, b_tau) = np.random.default_rng(0), (3.0, 2.0, 4.0, 1.5)
    X = rng.normal(size=(12, 3)) @ [[1, 0.8, 0], [0, 0.5, 0], [0, 0, 0.2]]
    z = X @ [1.0, -2.0, 0.5] + rng.normal(size=12)
    # Given τ² the model is conjugate, which leaves one integral, taken over log τ².
    tau2, shape = np.geomspace(1e-3, 1e3, 2000), a + len(z) / 2
    marginal = np.eye(len(z)) + tau2[:, None, None] * (X @ X.T)
    scale = b + np.linalg.inv(marginal) @ z @ z / 2
    log = -a_tau * np.log(tau2) - b_tau / tau2 - np.linalg.slogdet(marginal)[1] / 2 - shape * np.log(scale)
    weights, sigma2 = np.exp(log - log.max()) / np.exp(log - log.max()).sum(), scale / (shape - 1)
    inverses = np.linalg.inv(X.T @ X + np.eye(3) / tau2[:, None, None])
    means = inverses @ (X.T @ z)
    covariance = np.tensordot(weights * sigma2, inverses, 1) + np.cov(means.T, aweights=weights, ddof=0)

    settings = ForwardGibbs(a=a, b=b, a_tau=a_tau, b_tau=b_tau, draws=80_000, burn_in=500)
    chain = Sampler(settings, 0).run(statistics(X, z))
    assert len(chain.sigma2) == len(chain.tau2) == 79_500
    assert chain.sigma2.mean() == pytest.approx(weights @ sigma2, rel=0.01)
    assert chain.tau2.mean() == pytest.approx(weights @ tau2, rel=0.02)
    np.testing.assert_allclose(chain.mean, weights @ means, atol=0.005)
    np.testing.assert_allclose(chain.root() @ chain.root().T, covariance, atol=0.02 * covariance.max())


def test_a_chain_does_not_depend_on_the_chains_before_it():
    X = np.random.default_rng(0).normal(size=(300, 121))  # Wide enough that the sampler's store must grow.
    whole, used = statistics(X[:, :120], X[:, 120]), Sampler(ForwardGibbs(), 3)
    used.run(whole.take(range(5)))
    used.run(whole)
    ours, fresh = (sampler.run(whole.take(range(20))) for sampler in (used, Sampler(ForwardGibbs(), 3)))
    np.testing.assert_array_equal(ours.tau2, fresh.tau2)


def searched(**settings):
    """Columns 0, 1 and 4 of twelve matter. The noise is orthogonal to them all."""
    X = np.linalg.qr(np.random.default_rng(0).normal(size=(200, 13)))[0] * 200**0.5
    X, z = X[:, :12], X[:, [0, 1, 4]].sum(axis=1) + 0.1 * X[:, 12]
    sampler = Sampler(ForwardGibbs(**settings), 0)
    steps = [Substage(n, (n,), n, np.nan) for n in range(1, 13)]
    return select(sampler, steps, lambda count: statistics(X[:, :count], z))[0]


@pytest.mark.parametrize(("tolerance", "best", "last"), [(1, 2, 3), (2, 2, 4), (3, 5, 8), (50, 5, 12)])
def test_the_tolerance_counts_substages_since_the_best(tolerance, best, last):
    history = searched(tolerance=tolerance)
    assert [step.terms for step in history] == list(range(1, last + 1))
    assert min(history, key=lambda step: step.score).terms == best


@pytest.mark.parametrize(("criterion", "penalty"), [("aic", 2), ("bic", np.log(200))])
def test_scores_are_the_deviance_and_the_penalty(criterion, penalty):
    for step in searched(criterion=criterion)[4:]:
        wanted = 200 * (np.log(2 * np.pi * 0.01) + 1) + penalty * step.terms
        assert step.score == pytest.approx(wanted, abs=0.05)


@pytest.mark.parametrize(("budget", "sizes"), [(1, [1]), (9, [4, 7]), (10, [4, 7, 10]), (16, [4, 7, 10, 11])])
def test_only_whole_substages_fit_in_the_budget(budget, sizes):
    terms, steps = candidates(ForwardGibbs(), np.full(3, 64), budget)
    assert [step.terms for step in steps] == sizes
    assert len(terms) == sizes[-1]


def test_a_model_keeps_the_best_substage_of_its_history():
    table = loeve.datasets.friedman(300, 5, 1.0)
    model = loeve.Regressor(method=ForwardGibbs(tolerance=2)).fit(table.drop(columns="y"), table["y"])
    history, best = model.history_, model.history_["score"].idxmin()
    assert model.n_terms_ == {"y": history["terms"][best]}
    assert len(history) == best + 3


@pytest.mark.parametrize(
    "setting",
    [{"a": 0}, {"b": np.nan}, {"tolerance": 0}, {"criterion": "dic"}, {"interactions": 4}, {"burn_in": 2000}],
    ids=str,
)
def test_bad_settings_are_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        ForwardGibbs(**setting).check()
