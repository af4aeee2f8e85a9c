"""The orthogonal additive kernel, with 200 inducing points.

This is not the OAK authors' code. It is BoTorch's `OrthogonalAdditiveKernel`, which stops at two-way
interactions where the paper allowed three, under GPyTorch's sparse regression. The inducing points are
k-means centres and stay fixed. To fit the time, the kernel's settings get 30 evaluations of L-BFGS on 1,500
random training rows; the posterior then uses every row.
"""

import gpytorch
import numpy as np
import pandas as pd
import torch
from botorch.models.kernels.orthogonal_additive_kernel import OrthogonalAdditiveKernel
from gpytorch import settings
from sklearn.cluster import KMeans
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from benchmarks.peers import Predict

INDUCING, EVALUATIONS, ROWS = 200, 30, 1500


class SparseKernel(gpytorch.kernels.InducingPointKernel):
    @property
    def _inducing_mat(self) -> torch.Tensor:
        # The additive kernel has low rank on these points. GPyTorch's fixed jitter is too small beside it.
        matrix = super()._inducing_mat
        return matrix + 1e-7 * matrix.diagonal().mean() * torch.eye(len(matrix), dtype=matrix.dtype)

    # The additive kernel has a batch of length scales, which GPyTorch would take for a batch of models.
    batch_shape = torch.Size()


class SparseGP(gpytorch.models.ExactGP):
    def __init__(self, x: torch.Tensor, y: torch.Tensor, centres: torch.Tensor) -> None:
        super().__init__(x, y, gpytorch.likelihoods.GaussianLikelihood())
        additive = OrthogonalAdditiveKernel(dim=x.shape[1], second_order=True, dtype=x.dtype)
        self.kernel = SparseKernel(additive, centres, self.likelihood)
        self.kernel.inducing_points.requires_grad_(False)
        self.likelihood.noise = 0.1

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(len(x)), self.kernel(x))


def fit_static(X: pd.DataFrame, Y: pd.DataFrame) -> Predict:
    # The kernel is defined on the unit cube only; the margin lets test rows lie a little outside the data.
    x_scale, y_scale = MinMaxScaler((0.05, 0.95)), StandardScaler()
    x, y = x_scale.fit_transform(X), y_scale.fit_transform(Y)
    centres = KMeans(INDUCING, random_state=0).fit(x).cluster_centers_
    models = [_trained(torch.tensor(x), torch.tensor(column), torch.tensor(centres)) for column in y.T]

    def predict(rows: pd.DataFrame) -> np.ndarray:
        unit = torch.tensor(x_scale.transform(rows).clip(0, 1))
        with torch.no_grad(), settings.skip_posterior_variances(), settings.sgpr_diagonal_correction(False):
            return y_scale.inverse_transform(np.column_stack([model(unit).mean for model in models]))

    return predict


def _trained(x: torch.Tensor, y: torch.Tensor, centres: torch.Tensor) -> SparseGP:
    rows = torch.randperm(len(x), generator=torch.Generator().manual_seed(0))[:ROWS]
    model = SparseGP(x[rows], y[rows], centres).double()
    evidence = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    free = [parameter for parameter in model.parameters() if parameter.requires_grad]
    optimiser = torch.optim.LBFGS(
        free, max_iter=EVALUATIONS, max_eval=EVALUATIONS, line_search_fn="strong_wolfe"
    )

    def loss() -> torch.Tensor:
        optimiser.zero_grad()
        value = -evidence(model(x[rows]), y[rows])
        value.backward()
        return value

    # Importing BoTorch turns this off, and the low-rank covariance would then be factorised whole.
    with settings.fast_computations(log_prob=True):
        optimiser.step(loss)
    model.set_train_data(x, y, strict=False)
    return model.eval()
