"""The network of demosaic.stencil.runtime.network, in PyTorch."""

from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import nn

from demosaic.stencil.runtime.network import NO_NOISE


def _convolution(inputs: int, outputs: int, side: int) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, side, padding=side // 2, bias=False)


class Block(nn.Module):
    def __init__(self, channels: int, context: int, quiet: float) -> None:
        super().__init__()
        self.quiet = quiet
        self.detail = _convolution(channels, channels, 3)
        self.sense = _convolution(channels, context, 1)
        self.spread = _convolution(context, context, 3)
        self.gate = _convolution(context, channels, 1)
        self.mix = _convolution(channels, channels, 1)

    def forward(self, signal: torch.Tensor, context: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        detail = self.detail(signal)
        size = detail.abs()
        context = context + self.sense(size) * (size.mean(1, keepdim=True) + self.quiet).reciprocal()
        context = context + self.spread(context).relu_()
        return signal + self.mix(detail * self.gate(context).sigmoid_()), context


class Network(nn.Module):
    def __init__(
        self, features: int, channels: int, context: int, blocks: int, outputs: int, quiet: float = NO_NOISE
    ) -> None:
        super().__init__()
        self.head = _convolution(features, channels, 3)
        self.blocks = nn.ModuleList(Block(channels, context, quiet) for _ in range(blocks))
        self.tail = _convolution(channels, outputs, 3)
        self.head.weight.data *= 0.5
        self.tail.weight.data *= 0.1  # training starts near the classical estimate
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self._in_training: Callable[[torch.Tensor, torch.Tensor], torch.Tensor] = self._through_layers

    def hasten(self) -> None:
        """Train as compiled code, in bfloat16. The weights, and the scores, stay in float32."""

        def halved(features: torch.Tensor, context: torch.Tensor) -> torch.Tensor:
            with torch.autocast("cpu", torch.bfloat16):
                return self._through_layers(features, context.bfloat16()).float()

        self._in_training = torch.compile(halved, dynamic=False)

    def _through_layers(self, features: torch.Tensor, context: torch.Tensor) -> torch.Tensor:
        signal = self.head(features)
        for block in self.blocks:
            signal, context = block(signal, context)
        return self.tail(signal)

    def forward(self, features: np.ndarray, places: torch.Tensor | None = None) -> torch.Tensor:
        """Features, places and corrections are (image, y, x, channel)."""
        planes = torch.from_numpy(np.ascontiguousarray(features)).permute(0, 3, 1, 2)
        context = torch.zeros(()) if places is None else places.permute(0, 3, 1, 2)
        run = self._in_training if torch.is_grad_enabled() else self._through_layers
        return run(planes, context).permute(0, 2, 3, 1)

    def layers(self) -> dict[str, np.ndarray]:
        """By their names in a weights file, each (y, x, input, output)."""
        return {
            name.removesuffix(".weight"): weight.permute(2, 3, 1, 0).contiguous().numpy()
            for name, weight in self.state_dict().items()
        }

    def set_layers(self, layers: Mapping[str, np.ndarray]) -> None:
        self.load_state_dict(
            {f"{name}.weight": torch.from_numpy(a).permute(3, 2, 0, 1) for name, a in layers.items()}
        )
