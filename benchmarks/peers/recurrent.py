"""The paper's LSTM (one layer of 128, 125 epochs) and GRU (one layer of 150, 150 epochs).

The paper does not say how it cut or batched its sequences. Here an epoch is a set of random, overlapping
subsequences that together hold each training sample twice, and at least 64 of them for a short record.
The GRU's epochs are half that size, to fit the time: PyTorch's GRU is three times slower on a CPU.
A network sees the measured outputs during the warm-up and only the inputs after it, in training as in the
test, so it is trained on the free-run error that it is scored on.
"""

import numpy as np
import pandas as pd
import torch
from scipy.signal import correlate
from sklearn.preprocessing import StandardScaler
from torch import nn

from benchmarks.peers import Simulate
from benchmarks.peers.training import train
from benchmarks.protocols import Task

# The cell, its size, the epochs, and how many times an epoch holds each sample.
KINDS = {"lstm": (nn.LSTM, 128, 125, 2), "gru": (nn.GRU, 150, 150, 1)}
BATCH = 8
# A record that holds fewer subsequences than this, end to end, counts as short.
FEWEST = 32


class Network(nn.Module):
    """Maps sequences whose first columns are the outputs to those outputs, looking only at the warm-up."""

    def __init__(self, kind: str, columns: int, outputs: int, warmup: int) -> None:
        super().__init__()
        cell, size = KINDS[kind][:2]
        self.outputs, self.warmup = outputs, warmup
        self.cell, self.head = cell(columns + 1, size, batch_first=True), nn.Linear(size, outputs)

    def forward(self, sequences: torch.Tensor) -> torch.Tensor:
        # A last column tells the network when the outputs are real.
        x = nn.functional.pad(sequences, (0, 1), value=1.0)
        x[:, self.warmup :, : self.outputs] = x[:, self.warmup :, -1:] = 0
        return self.head(self.cell(x)[0])


def fit(task: Task, kind: str = "lstm") -> Simulate:
    torch.manual_seed(0)
    count = len(task.outputs)

    def columns(run: pd.DataFrame) -> np.ndarray:
        # The two tanks records have different steps. Rounding keeps clock jitter from being a signal.
        step = float(f"{run[task.time].diff().median():.2g}") if task.time else 1.0
        return run[task.outputs + task.inputs].assign(step=step).to_numpy()

    scale = StandardScaler().fit(np.vstack([columns(run) for run in task.train]))

    def tensor(run: pd.DataFrame) -> torch.Tensor:
        return torch.tensor(scale.transform(columns(run))).float()

    runs = [tensor(run) for run in task.train]
    length = min(task.warmup + _horizon(task), *map(len, runs))
    windows = [run[k : k + length] for run in runs for k in range(len(run) - length + 1)]
    network = Network(kind, runs[0].shape[1], count, task.warmup)

    def batch_loss() -> torch.Tensor:
        batch = torch.stack([windows[k] for k in torch.randint(len(windows), (BATCH,))])
        return nn.functional.mse_loss(network(batch)[:, task.warmup :], batch[:, task.warmup :, :count])

    epochs, overlap = KINDS[kind][2:]
    disjoint = sum(map(len, runs)) // length
    steps = epochs * overlap * max(disjoint, FEWEST) // BATCH
    # Without weight decay it memorises a short record, as held-out training data showed.
    train(network, batch_loss, steps, rate=1e-2, decay=0.3 if disjoint < FEWEST else 0.0)
    return lambda tests: [
        network(tensor(run)[None])[0].numpy() * scale.scale_[:count] + scale.mean_[:count] for run in tests
    ]


def _horizon(task: Task) -> int:
    """Samples to simulate in training: a few times the lag at which the output forgets itself."""
    y = max(task.train, key=len)[task.outputs[0]].to_numpy()
    covariance = correlate(y - y.mean(), y - y.mean())[len(y) - 1 :]
    return int(np.clip(3 * np.argmax(covariance < covariance[0] / np.e), 150, 1000))
