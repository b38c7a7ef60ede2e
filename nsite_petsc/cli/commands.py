"""One function for each command. Each loads only what it needs: `cam` runs without PETSc."""

import os
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import nsite_petsc

from ..errors import InputError
from ..models import BUILTIN_MODELS, builtin_text, load_model, parse_model
from .answer import Answer, listing
from .arguments import MAIN_JOB
from .pictures import require_format, save_plot
from .study_commands import cam, main_job
from .upkeep import doctor, plan

if TYPE_CHECKING:
    from ..engine import Engine
    from ..runtime.team import Team


def start_engine(arguments: Namespace) -> "Engine | None":
    """Start PETSc with its options, if the command computes anything."""
    if "engine" not in arguments or arguments.command == "doctor":
        return None
    from ..engine import open_engine

    return open_engine(arguments.engine, petsc_options=arguments.petsc_options)


def prepare_options(arguments: Namespace, engine: "Engine") -> None:
    """Put the library's keywords in `arguments.options`. Only rank 0 reads a model file."""
    arguments.team = team = engine.team
    if team.size == 1:
        model = load_model(arguments.model, arguments.set)
    else:
        text = team.on_leader(lambda: load_model(arguments.model, arguments.set).to_toml())
        model = parse_model(text)
    ignore_memory = getattr(arguments, "ignore_memory", False)
    arguments.options = {"model": model, "engine": engine.name, "ignore_memory": ignore_memory}
    if "stability" in arguments:
        arguments.options["stability"] = arguments.stability
    for flag in ("save", "plot"):  # before the work, not after it
        if (path := getattr(arguments, flag, None)) is not None:
            _require_writable(team, path, flag)


def solve(arguments: Namespace) -> Answer:
    state = nsite_petsc.solve(arguments.n, arguments.zeta, **arguments.options)
    if arguments.save is not None:
        state.save(arguments.save)
    data = _heading(arguments, rho=state.rho, phase=state.phase, residual=state.residual)
    data |= {"stable": state.stable, "stability": state.stability}
    return Answer({**data, "warnings": state.warnings}, listing(data))


def critical(arguments: Namespace) -> Answer:
    data = asdict(nsite_petsc.critical(arguments.n, arguments.zeta, **arguments.options))
    others = (f"{b['critical_value']:.10g} (active {b['active_side']})" for b in data["others"])
    return Answer(data, listing({**data, "others": ", ".join(others) or None, "warnings": None}))


def curve(arguments: Namespace) -> Answer:
    span = (arguments.start, arguments.end, arguments.points)
    found = nsite_petsc.curve(arguments.n, *span, arguments.zeta, **arguments.options)
    save_plot(arguments, found)
    rows = list(zip(found.control.tolist(), found.rho.tolist(), found.stable, strict=True))
    points = [{found.parameter: c, "control": c, "rho": rho, "stable": s} for c, rho, s in rows]
    lines = [f"{found.parameter},rho", *(f"{value:.15g},{rho:.12g}" for value, rho, _ in rows)]
    data = {"n": found.n, "parameter": found.parameter, "points": points}
    return Answer({**data, "warnings": found.warnings}, "\n".join(lines))


def branches(arguments: Namespace) -> Answer:
    span = (arguments.start, arguments.end)
    found = nsite_petsc.branches(arguments.n, *span, arguments.zeta, **arguments.options)
    save_plot(arguments, found)
    name, words = found.parameter, {True: "stable", False: "unstable", None: "not tested"}
    lines = [listing({"n": found.n, "branches": len(found.branches), "stability": found.stability})]
    if found.special:
        lines += ["", f"{'special point':13} {name:>17} {'rho':>14}"]
        lines += [f"{s.kind:13} {s.control:17.10g} {s.rho:14.6g}" for s in found.special]
    lines += [f"\nabsorbing from {name} = {low:.8g} to {high:.8g}" for low, high in found.absorbing]
    for number, branch in enumerate(found.branches, 1):
        lines += ["", f"{f'branch {number}':13} {name:>17} {'rho':>17}"]
        lines += [f"{words[p.stable]:13} {p.control:17.10g} {p.rho:17.10g}" for p in branch]
    return Answer(asdict(found), "\n".join(lines))


def spectrum(arguments: Namespace) -> Answer:
    found = nsite_petsc.spectrum(arguments.n, arguments.zeta, arguments.count, **arguments.options)
    pairs = [[value.real, value.imag] for value in found.eigenvalues.tolist()]
    modes = "even under reflection" if found.model.mirror_symmetric else "all"
    data = _heading(arguments, phase=found.phase, modes=modes)
    lines = [listing(data), "", f"{'real':>16} {'imaginary':>16}"]
    lines += [f"{real:16.10f} {imaginary:16.10f}" for real, imaginary in pairs]
    if len(pairs) < arguments.count:
        lines.append(f"(this level has only {len(pairs)} physical modes)")
    return Answer({**data, "eigenvalues": pairs}, "\n".join(lines))


def relax(arguments: Namespace) -> Answer:
    found = nsite_petsc.relax(arguments.n, arguments.zeta, **arguments.options)
    data = _heading(arguments, gamma=found.gamma)
    return Answer(data, listing({**data, "gamma": f"{found.gamma:.4e}"}))


def integrate(arguments: Namespace) -> Answer:
    limits = _given(arguments, "stop", "time")
    found = nsite_petsc.integrate(arguments.n, arguments.zeta, **limits, **arguments.options)
    data = _heading(
        arguments, rho=found.rho, phase=found.phase, gamma=found.gamma, steps=found.steps
    )
    rows = list(zip(found.times, found.rhos, found.derivatives, strict=True))
    lines = [listing(data), "", f"{'time':>12} {'rho':>19} {'D':>10}"]
    lines += [f"{time:12.5g} {rho:19.12g} {derivative:10.2e}" for time, rho, derivative in rows]
    series = [{"time": time, "rho": rho, "derivative": d} for time, rho, d in rows]
    return Answer({**data, "series": series}, "\n".join(lines))


def simulate(arguments: Namespace) -> Answer:
    sizes = _given(arguments, "sites", "time", "seed", "runs")
    data = asdict(nsite_petsc.simulate(arguments.zeta, **sizes, **arguments.options))
    lines = [listing({**data, "warnings": None}), *(f"warning: {w}" for w in data["warnings"])]
    return Answer(data, "\n".join(lines))


def models(arguments: Namespace) -> Answer:
    if arguments.name is not None:
        text = builtin_text(arguments.name, arguments.set)
        return Answer({"name": arguments.name, "text": text}, text.rstrip("\n"))
    described = [{"name": name, "description": text} for name, text in BUILTIN_MODELS.items()]
    return Answer({"models": described}, listing(dict(BUILTIN_MODELS)))


def _heading(arguments: Namespace, **results: Any) -> dict[str, Any]:
    """`results`, after what they are results for."""
    model = arguments.options["model"]
    value = model.parameters.get(model.control, arguments.zeta)
    fixed = {"model": model.name, "n": arguments.n, "zeta": arguments.zeta}
    return {**fixed, model.parameter: value} | fixed | results


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _require_writable(team: "Team", path: Path, flag: str) -> None:
    if flag == "plot":
        require_format(path)
    if not team.on_leader(
        lambda: os.access(path.parent, os.W_OK) and path.parent.is_dir() and not path.is_dir()
    ):
        raise InputError(f"cannot write {path}; choose a file in a writable folder for --{flag}")


BY_NAME: dict[str, Callable[[Namespace], Answer]] = {
    MAIN_JOB: main_job,
    **{
        command.__name__: command
        for command in (
            solve,
            critical,
            curve,
            branches,
            spectrum,
            relax,
            integrate,
            simulate,
            cam,
            plan,
            models,
            doctor,
        )
    },
}
