"""The paper's ResNet: six dense layers of 16 to 64 units, batch normalisation, ReLU, 30 epochs.

Departures, to fit the time: batches of 64 where the paper has 16, with a higher and scheduled learning
rate, and one network for both targets. It also minimises the absolute error that it is scored on, which
helps it; the other static methods fit squared error.
"""

import numpy as np
import pandas as pd
import torch
from sklearn.preprocessing import StandardScaler
from torch import nn

from benchmarks.peers import Predict
from benchmarks.peers.training import train

EPOCHS, BATCH = 30, 64


class Block(nn.Module):
    def __init__(self, before: int, width: int) -> None:
        super().__init__()
        self.skip = nn.Linear(before, width, bias=False)
        self.layers = nn.Sequential(
            nn.Linear(before, width),
            nn.BatchNorm1d(width),
            nn.ReLU(),
            nn.Linear(width, width),
            nn.BatchNorm1d(width),
        )

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return torch.relu(self.skip(x) + self.layers(x))


def fit_static(X: pd.DataFrame, Y: pd.DataFrame) -> Predict:
    torch.manual_seed(0)
    x_scale, y_scale = StandardScaler(), StandardScaler()
    x, y = torch.tensor(x_scale.fit_transform(X)).float(), torch.tensor(y_scale.fit_transform(Y)).float()
    network = nn.Sequential(Block(x.shape[1], 16), Block(16, 32), Block(32, 64), nn.Linear(64, y.shape[1]))
    batches = [rows for _ in range(EPOCHS) for rows in torch.randperm(len(x)).tensor_split(len(x) // BATCH)]

    def batch_loss() -> torch.Tensor:
        rows = batches.pop()
        return nn.functional.l1_loss(network(x[rows]), y[rows])

    train(network, batch_loss, len(batches), rate=1e-2)

    def predict(rows: pd.DataFrame) -> np.ndarray:
        return y_scale.inverse_transform(network(torch.tensor(x_scale.transform(rows)).float()).numpy())

    return predict
