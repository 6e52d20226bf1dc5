"""SOAP (Vyas et al. 2024): Adam in the eigenbasis of each layer's gradient covariances."""

from collections.abc import Iterable
from typing import Any

import torch

_MOMENTUM, _MEMORY = 0.95, 0.99
_STEPS_PER_BASIS = 20


class Soap:
    """Each parameter is treated as a matrix, with a row for each output channel."""

    def __init__(self, parameters: Iterable[torch.Tensor]) -> None:
        self.parameters = list(parameters)
        self.state: list[dict[str, Any]] = [{} for _ in self.parameters]

    @torch.no_grad()
    def step(self, number: int, rate: float, decay: float) -> None:
        """Take step `number`, counted from 0."""
        for parameter, state in zip(self.parameters, self.state, strict=True):
            assert parameter.grad is not None
            gradient = parameter.grad.flatten(1)
            covariances = [gradient @ gradient.T, gradient.T @ gradient]
            if not state:
                state["covariances"] = covariances
                state["bases"] = [torch.linalg.eigh(each.double())[1].flip(1).float() for each in covariances]
                state["mean"], state["square"] = torch.zeros_like(gradient), torch.zeros_like(gradient)
                continue
            left, right = state["bases"]
            state["mean"].lerp_(gradient, 1 - _MOMENTUM)
            state["square"].lerp_((left.T @ gradient @ right).square(), 1 - _MEMORY)
            direction = left @ ((left.T @ state["mean"] @ right) / (state["square"].sqrt() + 1e-12)) @ right.T
            unbiased = (1 - _MEMORY**number) ** 0.5 / (1 - _MOMENTUM**number)
            parameter.mul_(1 - rate * decay).sub_(direction.view(parameter.shape), alpha=rate * unbiased)
            for running, latest in zip(state["covariances"], covariances, strict=True):
                running.lerp_(latest, 1 - _MEMORY)
            if number % _STEPS_PER_BASIS == 0 or number < _STEPS_PER_BASIS:
                _refresh_bases(state)


def _refresh_bases(state: dict[str, Any]) -> None:
    """One step of power iteration, with the directions kept in order of their variance."""
    for axis, (covariance, basis) in enumerate(zip(state["covariances"], state["bases"], strict=True)):
        product = covariance @ basis
        order = (basis * product).sum(0).argsort(descending=True)
        state["square"] = state["square"].index_select(axis, order)
        state["bases"][axis] = torch.linalg.qr(product[:, order])[0]
