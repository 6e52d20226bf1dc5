"""The network of demosaic.stencil.runtime.network, in PyTorch."""

from pathlib import Path

import numpy as np
import torch
from torch import nn

import demosaic

OUTPUTS = 8
_QUIET = 1e-6  # keeps a flat area from dividing by zero


def _convolution(inputs: int, outputs: int, side: int) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, side, padding=side // 2, bias=False)


class Block(nn.Module):
    def __init__(self, channels: int, context: int) -> None:
        super().__init__()
        self.detail = _convolution(channels, channels, 3)
        self.sense = _convolution(channels, context, 1)
        self.spread = _convolution(context, context, 3)
        self.gate = _convolution(context, channels, 1)
        self.mix = _convolution(channels, channels, 1)

    def forward(self, signal: torch.Tensor, context: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        detail = self.detail(signal)
        size = detail.abs()
        context = context + self.sense(size) * (size.mean(1, keepdim=True) + _QUIET).reciprocal()
        context = context + self.spread(context).relu_()
        return signal + self.mix(detail * self.gate(context).sigmoid_()), context


class Network(nn.Module):
    def __init__(self, features: int, channels: int, context: int, blocks: int) -> None:
        super().__init__()
        self.head = _convolution(features, channels, 3)
        self.blocks = nn.ModuleList(Block(channels, context) for _ in range(blocks))
        self.tail = _convolution(channels, OUTPUTS, 3)
        self.head.weight.data *= 0.5
        self.tail.weight.data *= 0.1  # training starts near the classical estimate
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, features: np.ndarray) -> torch.Tensor:
        """Features and corrections are (image, y, x, channel)."""
        signal = self.head(torch.from_numpy(np.ascontiguousarray(features)).permute(0, 3, 1, 2))
        context = torch.zeros(())
        for block in self.blocks:
            signal, context = block(signal, context)
        return self.tail(signal).permute(0, 2, 3, 1)

    def layers(self) -> dict[str, np.ndarray]:
        """By their names in a weights file, each (y, x, input, output)."""
        return {
            name.removesuffix(".weight"): weight.permute(2, 3, 1, 0).contiguous().numpy()
            for name, weight in self.state_dict().items()
        }

    def load_layers(self, path: Path, estimates: list[str]) -> None:
        """Take the values of a weights file."""
        demosaic.get_method("learned", weights=path.resolve())  # refuses a damaged file
        with np.load(path) as file:
            layers = {name: file[name] for name in file if name not in ("version", "estimates")}
            same_estimates = file["estimates"].tolist() == estimates
        theirs, ours = ({name: a.shape for name, a in each.items()} for each in (layers, self.layers()))
        if not same_estimates or theirs != ours:
            raise demosaic.DemosaicError(
                f"{path} holds another network. Give its --estimates, --channels, --context and --blocks."
            )
        self.load_state_dict(
            {f"{name}.weight": torch.from_numpy(a).permute(3, 2, 0, 1) for name, a in layers.items()}
        )
