"""Train a small unfolded detector on `fastep.draw`, and run it against EP. Needs PyTorch."""

import numpy as np
import torch

import fastep

SCENARIO = {
    "network": {"aps": 8, "antennas": 2, "users": 8},
    "sweep": {"snr_db": [4, 8]},
    "stop": {"realizations": 20_000},
}


class Unfolded(torch.nn.Module):
    """Gradient steps on ‖y − Hx‖², each followed by a soft QPSK decision, with learnt sizes."""

    def __init__(self, layers: int = 8) -> None:
        super().__init__()
        self.step = torch.nn.Parameter(torch.full((layers,), 0.5))
        self.sharpness = torch.nn.Parameter(torch.ones(layers))

    def forward(self, y: np.ndarray, h: np.ndarray, noise_var: np.ndarray) -> torch.Tensor:
        channel, received = torch.as_tensor(h).flatten(1, 2), torch.as_tensor(y).flatten(1)
        gram, matched = channel.mH @ channel, channel.mH @ received[..., None]
        energy, x = gram.diagonal(dim1=1, dim2=2).real[..., None], torch.zeros_like(matched)
        for step, sharpness in zip(self.step, self.sharpness, strict=True):
            r = x + step * (matched - gram @ x) / energy
            x = torch.view_as_complex(torch.tanh(2 * sharpness * torch.view_as_real(r))) / 2**0.5
        return x[..., 0]


def train(network: Unfolded, steps: int = 300, batch: int = 256) -> None:
    """Fit the network to realizations far beyond those that it will be tested on."""
    data = fastep.draw(SCENARIO | {"detectors": network}, 6, steps * batch, start=10**12)
    optimiser = torch.optim.Adam(network.parameters(), lr=0.03)
    for part in np.split(np.arange(steps * batch), steps):
        estimate = network(data.y[part], data.h[part], data.noise_var[part])
        loss = (estimate - torch.as_tensor(data.symbols[part])).abs().square().mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()


if __name__ == "__main__":
    trained = Unfolded()
    train(trained)
    detectors = [
        {"type": "custom", "function": Unfolded(), "label": "untrained"},
        {"type": "custom", "function": trained.requires_grad_(False), "label": "trained"},
        "level4",
        "distributed_ep",
    ]
    results = fastep.simulate(SCENARIO | {"detectors": detectors})
    for label in results.labels:
        print(f"{label:15}", *(f"{ber:.1e}" for ber in results.curve(label)["ber"]))
