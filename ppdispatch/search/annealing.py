"""Simulated annealing, with the settings of Rahmani-andebili and Venayagamoorthy as defaults."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ppdispatch.arguments import number, whole
from ppdispatch.arrays import Floats

_AHEAD = 8  # neighbours costed at once. Those after the first accepted one are dropped, so the chain is the plain one.


@dataclass(frozen=True)
class Annealing:
    """Temperatures are in units of the cost. After `trials` neighbours, the temperature falls by `cooling`."""

    initial_temperature: float = 100.0
    trials: int = 90
    cooling: float = 0.8
    final_temperature: float = 0.1

    def __post_init__(self) -> None:
        number(
            "initial_temperature",
            self.initial_temperature,
            number("final_temperature", self.final_temperature, 0, above=True),
        )
        whole("trials", self.trials, 1)
        number("cooling", self.cooling, 0, 1 - 1e-6, above=True)


def anneal(
    energy: Callable[[Floats], Floats],
    neighbours: Callable[[Floats, int, float], Floats],
    start: Floats,
    settings: Annealing,
    rng: np.random.Generator,
) -> tuple[Floats, float]:
    """The best point met, and its energy. `neighbours(point, count, heat)` gets the share of the heat left."""
    best = current = start
    least = now = float(energy(start[None])[0])
    temperature = settings.initial_temperature
    while temperature >= settings.final_temperature:
        left = settings.trials
        while left:
            candidates = neighbours(current, min(left, _AHEAD), temperature / settings.initial_temperature)
            energies = energy(candidates)
            # A worse point is accepted when the random number is below the probability; the paper prints "above".
            accepted = np.isfinite(energies) & (energies < now - temperature * np.log(1 - rng.random(len(energies))))
            if not accepted.any():
                left -= len(energies)
                continue
            first = int(accepted.argmax())
            current, now, left = candidates[first], float(energies[first]), left - first - 1
            best, least = (current, now) if now < least else (best, least)
        temperature *= settings.cooling
    return best, least
