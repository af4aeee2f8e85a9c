"""The training loop of the neural networks."""

from collections.abc import Callable

import torch


def train(
    network: torch.nn.Module,
    batch_loss: Callable[[], torch.Tensor],
    steps: int,
    rate: float,
    decay: float = 0.0,
) -> None:
    """Adam, with a learning rate that rises to `rate` and then falls, so that the weights settle."""
    # Fading gradients become denormal numbers, which are many times slower to multiply.
    torch.set_flush_denormal(True)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps, pct_start=0.1)
    for _ in range(steps):
        optimiser.zero_grad()
        batch_loss().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
        optimiser.step()
        schedule.step()
    torch.set_flush_denormal(False)
    network.eval().requires_grad_(False)
