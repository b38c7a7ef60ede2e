"""A user's arguments, checked and turned into what the solvers take."""

import inspect
import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import wraps
from os import PathLike
from typing import Any, ParamSpec, TypedDict, TypeVar

from ..engine import Engine, open_engine
from ..errors import ConvergenceError, InputError
from ..hierarchy.context import Context, Zeta
from ..hierarchy.level import Level, cluster_label
from ..models import Model, load_model
from ..models.notation.numbers import finite_number, finite_numbers, whole_number
from ..models.notation.parameters import spelling
from ..models.notation.wording import quote
from ..runtime.launch import launched_rank, launched_ranks
from ..sizes import PAIR, Cluster
from ..solvers.newton.densities import allowed_states
from ..solvers.stationary import STABILITY_CHOICES
from .plan import Modes, refuse_what_cannot_fit
from .series import new_context

Arguments = ParamSpec("Arguments")
T = TypeVar("T")


class Options(TypedDict, total=False):
    """The keywords that every library function takes.

    Attributes:
        model: The name of a built-in model, a file, or a `Model`; "sandpile" by default.
        parameters: Values for the model's parameters. Like any number that the library takes, a
            value may be text such as "2/3".
        comm: An mpi4py or PETSc communicator; all ranks by default.
        engine: "auto", "petsc" or "scipy".
        ignore_memory: Go ahead even if the job seems too large.
    """

    model: str | PathLike[str] | Model
    parameters: Mapping[str, float]
    comm: Any
    engine: str
    ignore_memory: bool


def requested_model(options: Options, is_scan: bool = False) -> Model:
    """The model with its parameters set. A scan gives the control its own values."""
    if unknown := sorted(set(options) - set(Options.__annotations__)):
        raise TypeError(
            f"unexpected keyword {unknown[0]!r}; a model's parameters go in parameters={{...}}"
        )
    settings = options.get("parameters") or {}
    model = load_model(options.get("model", "sandpile"), settings)
    for warning in unused_values(model, settings, is_scan) if launched_rank() == 0 else ():
        logging.getLogger("nsite_petsc").warning("warning: %s", warning)
    return model


def unused_values(model: Model, settings: Mapping[str, float], is_scan: bool) -> list[str]:
    """A warning for each of the user's `settings` that cannot change the result."""
    reasons = dict.fromkeys(model.unused_parameters, "no rate or observable mentions it")
    if is_scan and model.control in model.parameters:
        reasons[model.control] = "the scan varies it"
    return [
        f"{name} = {model.parameters[name]:g} is not used: {reason}"
        for name, reason in reasons.items()
        if spelling(name, settings)
    ]


def collective(function: Callable[Arguments, T]) -> Callable[Arguments, T]:
    """Refuse a call in which the ranks differ, before any of them can fail or go ahead alone."""

    @wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> T:
        mpi: Any = keywords.get("comm")
        if mpi is not None or launched_ranks() > 1:
            comm = open_engine(str(keywords.get("engine", "auto")), mpi).comm
            call = inspect.signature(function).bind(*arguments, **keywords)
            call.apply_defaults()
            given = {**call.arguments.pop("options"), **call.arguments, "comm": None}
            texts = comm.allgather({name: repr(value) for name, value in given.items()})
            for name in sorted({name for text in texts for name in text}):
                if len({text.get(name) for text in texts}) > 1:
                    raise InputError(
                        f"the ranks gave {function.__name__} different values of {name}",
                        "make them agree, or give each its own comm",
                    )
        return function(*arguments, **keywords)

    return checked


def open_context(
    n: Cluster, zeta: Zeta, options: Options, sweeping: bool = False, is_scan: bool = False
) -> Context:
    """With `sweeping` the command moves the control itself; a scan does so between given ends."""
    model = requested_model(options, is_scan)
    if sweeping:
        model.require_control()
    model.require_solvable()
    if sweeping and model.control == "density":
        if zeta is not None:
            raise InputError("this command varies zeta itself", "leave out --zeta")
    else:
        zeta = checked_zeta(model, zeta)
    return new_context(
        model, engine_for(model, n, options), None if model.control == "density" else zeta
    )


def checked_cluster(model: Model, n: object) -> Cluster:
    """The label of the cluster that the user calls n."""
    is_pair = isinstance(n, str) and n.strip().lower() == PAIR
    return cluster_label(model, PAIR if is_pair else whole_number(n, "n"))


def engine_for(
    model: Model, n: Cluster, options: Options, modes: Modes | None = None, has_gamma: bool = False
) -> Engine:
    """The engine that was asked for, if the equations of size n fit on it."""
    n = checked_cluster(model, n)
    engine = open_engine(options.get("engine", "auto"), options.get("comm"))
    ignore_memory = options.get("ignore_memory", False)
    refuse_what_cannot_fit(model, n, engine, ignore_memory, modes, has_gamma)
    return engine


@contextmanager
def open_level(context: Context, n: Cluster) -> Iterator[Level]:
    """The equations of size n, which are freed after the block."""
    with advising(context), Level(context, checked_cluster(context.model, n)) as level:
        yield level


@contextmanager
def advising(context: Context) -> Iterator[None]:
    """Add a cure to a solver's failure, which knows only the cause."""
    try:
        yield
    except ConvergenceError as error:
        if options := context.engine.solver_options():
            cure = f"try without the PETSc option{'s' * (len(options) > 1)} {', '.join(options)}"
        elif error.cure:
            raise
        else:
            cure = (
                "see the states nearby with branches at a smaller n, or the motion with integrate"
            )
        raise ConvergenceError(error.cause, cure) from None


def require_chain(model: Model, what: str, cure: str) -> None:
    """Refuse, before any work, what the other lattices lack."""
    if model.lattice != "chain":
        raise InputError(f'{what} exist on the chain only, and lattice is "{model.lattice}"', cure)


def require_motion(context: Context, control: float) -> None:
    """Refuse densities that leave a site no choice of its state."""
    if allowed_states(context, control).sum() == 1:
        zeta = ",".join(f"{value:g}" for value in context.zetas(control))
        raise InputError(f"nothing can move at zeta = {zeta}", "choose a density inside the range")


def checked_stability(choice: str) -> str:
    """Refuse an unknown choice."""
    if choice not in STABILITY_CHOICES:
        raise InputError(
            f"stability is {quote(choice)}", f"choose from {', '.join(STABILITY_CHOICES)}"
        )
    return choice


def control_value(context: Context, zeta: Zeta) -> float:
    """zeta if the density is the control, and else the control parameter; 0 if there is none."""
    if context.density_is_control and zeta is not None:
        return finite_numbers(zeta, "zeta")[0]
    return context.model.parameters.get(context.model.control, 0.0)


def shown(context: Context, control: float) -> float | None:
    """The control as a result gives it."""
    return control if context.model.control else None


def checked_control(model: Model, value: float) -> float:
    """Refuse a value of the control that is no density, or makes a rate negative."""
    value = finite_number(value, model.parameter)
    if model.control == "density":
        checked_zeta(model, value)
    else:
        model.with_parameters({model.control: value})
    return value


def checked_zeta(model: Model, zeta: Any, otherwise: str = "") -> Zeta:
    """zeta must have one possible value for each conserved density. `otherwise` adds a cure."""
    count = len(model.conserved)
    if not count:
        if zeta is not None:
            cure = f"use --set {model.control}=VALUE" if model.control else "leave out --zeta"
            raise InputError("this model conserves no density zeta", cure)
        return None
    values = () if zeta is None else tuple(finite_numbers(zeta, "zeta"))
    full = max(model.conserved[0])
    if count > 1 and len(values) != count:
        raise InputError(
            f"this model conserves {count} densities",
            f"give --zeta {count} values with commas, in the order that `models` lists{otherwise}",
        )
    if count > 1:
        model.product_distribution(values)  # which refuses impossible ones
        return values
    if len(values) != 1:
        form = " as one number with a decimal point" * bool(values)
        raise InputError(
            "this model conserves " + ("only one density" if values else "its density"),
            f"give --zeta{form}, between 0 and {full}{otherwise}",
        )
    if not 0 <= values[0] <= full:
        raise InputError(
            f"zeta = {values[0]} is not a possible density", f"choose one from 0 to {full}"
        )
    return values[0]
