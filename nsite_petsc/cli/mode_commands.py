"""The commands about modes and correlations."""

from argparse import Namespace
from dataclasses import asdict
from typing import Any

import nsite_petsc

from .answer import Answer, given, heading, listing
from .pictures import save_plot

_REARRANGING = (
    "These modes only rearrange the frozen state, in windows where nothing can move. They hardly\n"
    "touch rho, so they are no rates of its decay:"
)


def spectrum(arguments: Namespace) -> Answer:
    choices = given(arguments, "count", "parity", "wave_number", "near")
    found = nsite_petsc.spectrum(arguments.n, arguments.zeta, **choices, **arguments.options)
    save_plot(arguments, found)
    kinds = {"even": "even under reflection", "odd": "odd under reflection", "both": "all"}
    is_sorted = found.model.mirror_symmetric and arguments.wave_number is None
    modes = kinds[arguments.parity or "even"] if is_sorted else "all"
    data = heading(arguments, phase=found.phase, modes=modes, wave_number=arguments.wave_number)
    columns = {"real": found.eigenvalues.real, "imaginary": found.eigenvalues.imag}
    if found.multipliers is not None:
        columns |= {"multiplier": found.multipliers.real, "its imaginary": found.multipliers.imag}
    lines = [listing(data), "", "".join(f"{name:>16} " for name in columns) + " residual  parity"]
    for i, (residual, parity) in enumerate(zip(found.residuals, found.parities, strict=True)):
        numbers = "".join(f"{column[i]:16.10f} " for column in columns.values())
        lines.append(f"{numbers}{residual:9.0e}  {parity or '-'}")
    if len(found.eigenvalues) < choices.get("count", 6):
        lines.append(f"(this level has only {len(found.eigenvalues)} such modes)")
    if len(found.rearranging):
        lines += ["", _REARRANGING, *(f"{v.real:16.6f} {v.imag:16.6f}" for v in found.rearranging)]
    data |= {
        "eigenvalues": _pairs(found.eigenvalues),
        "parities": found.parities,
        "residuals": found.residuals.tolist(),
        "rearranging": _pairs(found.rearranging),
        "warnings": found.warnings,
    }
    if found.multipliers is not None:
        data["multipliers"] = _pairs(found.multipliers)
    return Answer(data, "\n".join(lines))


def dispersion(arguments: Namespace) -> Answer:
    sizes = given(arguments, "count", "points")
    found = nsite_petsc.dispersion(arguments.n, arguments.zeta, **sizes, **arguments.options)
    save_plot(arguments, found)
    data = heading(arguments, phase=found.phase, diffusion=found.diffusion, velocity=found.velocity)
    rows = list(zip(found.wave_numbers.tolist(), found.eigenvalues, strict=True))
    lines = [listing(data), "", f"{'k':>8} {'mode':>5} {'real':>16} {'imaginary':>16}"]
    lines += [
        f"{k:8.5f} {i:5} {value.real:16.10f} {value.imag:16.10f}"
        for k, values in rows
        for i, value in enumerate(values, 1)
    ]
    points = [{"k": k, "eigenvalues": _pairs(values)} for k, values in rows]
    return Answer({**data, "points": points, "warnings": found.warnings}, "\n".join(lines))


def correlations(arguments: Namespace) -> Answer:
    choices = given(arguments, "distance", "of", "points")
    found = nsite_petsc.correlations(arguments.n, arguments.zeta, **choices, **arguments.options)
    save_plot(arguments, found)
    data = heading(arguments, of=found.of, mean=found.mean, length=found.length)
    lines = [listing(data), "", f"{'distance':>8} {'correlation':>18}"]
    lines += [f"{r:8} {value:18.10g}" for r, value in enumerate(found.correlation)]
    lines += ["", f"{'k':>8} {'structure factor':>18}"]
    lines += [f"{point.k:8.5f} {point.value:18.10g}" for point in found.structure_factor]
    data |= {
        "correlation": found.correlation.tolist(),
        "structure_factor": [asdict(point) for point in found.structure_factor],
        "warnings": found.warnings,
    }
    return Answer(data, "\n".join(lines))


def relax(arguments: Namespace) -> Answer:
    found = nsite_petsc.relax(arguments.n, arguments.zeta, **arguments.options)
    data = heading(arguments, gamma=found.gamma, residual=found.residual)
    return Answer(data, listing({**data, "gamma": f"{found.gamma:.4e}"}))


def _pairs(values: Any) -> list[list[float]]:
    return [[value.real, value.imag] for value in values.tolist()]
