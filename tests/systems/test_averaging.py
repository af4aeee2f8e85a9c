"""Several systems joined into one behave as their average."""

from dataclasses import replace

import numpy as np

from loeve.fitting.structure import Structure
from loeve.search.averaging import _JointLayout


def test_a_committee_simulates_as_the_mean_of_its_members(affine, curved, run):
    slopes = [
        [[-0.3, 1, 0], [-2, -0.4, 1.5]],
        [[-1, 1, 0, 0.2], [0, -1, 1, 0], [-0.2, 0, -2, 2]],
        [[-1, 1, 0], [0, -1, 2]],
    ]
    members = [curved(affine(own, max_step=0.02), seed) for seed, own in enumerate(slopes)]
    free = np.full(1, np.inf)
    structure = Structure(("y", "u"), 0, np.ones((1, 2), bool), ("",), -free, free, "zero")
    observed = [replace(member, n_outputs=1) for member in members]
    joined = _JointLayout(observed, structure, 0.2).joined(observed)
    joined = replace(joined, n_outputs=joined.n_states)  # So that the test can set every state's start.

    time, inputs = 0.2 * np.arange(120), np.repeat(np.random.default_rng(0).uniform(-1, 1, 12), 10)[:, None]
    starts = [np.linspace(0.3, -0.2, member.n_states) for member in members]
    paths = [run(member, time, inputs, start).path for member, start in zip(members, starts, strict=True)]
    mean = np.mean([path[:, 0] for path in paths], axis=0)
    together = run(joined, time, inputs, np.concatenate([[0.3], *starts])).path
    np.testing.assert_allclose(together, np.column_stack([mean, *paths]), atol=1e-9)

    astray = run(joined, time, inputs, np.concatenate([[0.9], *starts])).path
    np.testing.assert_allclose(astray[100:, 0], mean[100:], atol=1e-6)
