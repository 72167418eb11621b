"""The grid's equations, which both the model and the results need. Each takes CasADi symbols or NumPy arrays alike."""

from typing import Any

import numpy as np


def apply(name: str, x: Any) -> Any:
    """One of NumPy's functions, such as "exp", of an array or of a symbol."""
    return getattr(x, name)() if hasattr(x, name) else getattr(np, name)(x)


def end_currents(vf: Any, vt: Any, angle: Any, y: Any) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
    """The current into each end of a branch, as its parts in phase with, and ahead of, that end's voltage.

    `angle` is from less to; `y` holds g and b of the admittances from-from, from-to, to-from and to-to.
    """
    gff, bff, gft, bft, gtf, btf, gtt, btt = y
    cos = apply("cos", angle)
    sin = apply("sin", angle)
    return (
        (gff * vf + vt * (gft * cos + bft * sin), bff * vf + vt * (bft * cos - gft * sin)),
        (gtt * vt + vf * (gtf * cos - btf * sin), btt * vt + vf * (btf * cos + gtf * sin)),
    )


def end_power(v: Any, current: tuple[Any, Any]) -> tuple[Any, Any]:
    """P and Q into one end of a branch."""
    return v * current[0], -v * current[1]


def limited_current(v: Any, current: tuple[Any, Any], charging: Any) -> tuple[Any, Any]:
    """The current that a flow limit counts: with that of a shunt at the branch's end."""
    return current[0], current[1] + charging * v


def limited_flow_squared(v: Any, current: tuple[Any, Any], charging: Any, by_power: bool) -> Any:
    """The square of what a flow limit bounds: the current, or the apparent power."""
    in_phase, ahead = limited_current(v, current, charging)
    squared = in_phase * in_phase + ahead * ahead
    return squared * v * v if by_power else squared


def dc_flow(angle: Any, susceptance: Any, shift: Any) -> Any:
    """P into a branch's from end, in the DC approximation."""
    return susceptance * (angle - shift)


def voltage_factor(v: Any, current_share: Any, impedance_share: Any) -> Any:
    """A load's power at voltage `v`, as a multiple of that at 1 pu."""
    return 1 + current_share * (v - 1) + impedance_share * (v * v - 1)


def quadratic(x: Any, constant: Any, linear: Any, square: Any) -> Any:
    return constant + x * (linear + x * square)


def real_parts(admittance: np.ndarray) -> np.ndarray:
    """Four complex admittances as the eight numbers that `end_currents` takes."""
    return np.stack([admittance.real, admittance.imag], axis=1).reshape(8, *admittance.shape[1:])
