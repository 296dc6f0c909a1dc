"""From settings to a method, refusing the combinations that cannot work."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from tvopt_stream.optim.auto.method import Auto
from tvopt_stream.optim.auto.race import Race
from tvopt_stream.optim.correctors.frank_wolfe import FrankWolfe
from tvopt_stream.optim.correctors.gradient import Gradient
from tvopt_stream.optim.correctors.newton import Newton
from tvopt_stream.optim.correctors.subgradient import Subgradient
from tvopt_stream.optim.errors import SettingError, check_choice
from tvopt_stream.optim.nonsmooth_term import NonsmoothTerm
from tvopt_stream.optim.predictors.agt import Agt
from tvopt_stream.optim.predictors.extrapolation import Extrapolation
from tvopt_stream.optim.predictors.foa_min import FoaMin
from tvopt_stream.optim.predictors.stay import Stay
from tvopt_stream.optim.predictors.u_fopc import UFopc
from tvopt_stream.optim.protocols import Composed, Corrector, Method, Predictor
from tvopt_stream.optim.sets.base import ConvexSet
from tvopt_stream.optim.sets.user import UserSet
from tvopt_stream.optim.settings import Settings
from tvopt_stream.optim.tuning.beta import TunedGradient
from tvopt_stream.optim.tuning.zeta import TunedFoaMin


def _gradient(settings: Settings) -> Corrector:
    if settings.beta is None:
        return TunedGradient(settings.steps or 1)
    return Gradient(settings.beta, settings.steps or 1)


CORRECTORS: dict[str, Callable[[Settings], Corrector]] = {
    "gradient": _gradient,
    "newton": Newton,
    "frank-wolfe": FrankWolfe,
    "subgradient": Subgradient,
}
PREDICTORS: dict[str, Callable[[Settings], Predictor]] = {
    "foa-min": FoaMin,
    "gd": Stay,
    "u-fopc": UFopc,
    "agt": Agt,
    "extrapolation": Extrapolation,
}
METHODS = (*PREDICTORS, "auto")


def build_method(settings: Settings) -> Method:
    check_choice("method", settings.method, METHODS)
    build_corrector = CORRECTORS[check_choice("corrector", settings.corrector, CORRECTORS)]
    if settings.step_rule and not hasattr(build_corrector, "step_rules"):
        raise SettingError(
            "step_rule", 'belongs to corrector = "frank-wolfe" or "subgradient"; set one of them'
        )
    corrector = build_corrector(settings)
    if settings.method == "auto":
        gd, foa_min = (build_method(replace(settings, method=name)) for name in ("gd", "foa-min"))
        race = Race(gd, foa_min, None if settings.corrector == "gradient" else corrector)
        return Auto(race, always_races=settings.corrector == "frank-wolfe")
    if settings.method == "foa-min" and settings.zeta is None:
        return TunedFoaMin(corrector)
    return Composed(corrector, PREDICTORS[settings.method](settings))


def build_nonsmooth(settings: Settings, constraint: Any, l1: float) -> NonsmoothTerm:
    if not isinstance(constraint, ConvexSet | None):
        constraint = UserSet(constraint)
    if settings.corrector != "frank-wolfe":
        return NonsmoothTerm(constraint, l1)
    if constraint is None or not constraint.is_bounded:
        raise SettingError(
            "corrector",
            "frank-wolfe needs a bounded constraint, such as a box with both bounds or an "
            'l2_ball; add one, or use corrector = "gradient"',
        )
    if type(constraint).vertex is ConvexSet.vertex:
        raise SettingError(
            "corrector",
            'frank-wolfe needs more of a set than its projection; use corrector = "gradient"',
        )
    if l1 and not constraint.vertex_takes_l1:
        raise SettingError(
            "corrector",
            'frank-wolfe cannot join this constraint with an l1 term; use corrector = "gradient"',
        )
    return NonsmoothTerm(constraint, l1, projection_free=constraint.projection_is_costly)


def hessian_refusal(settings: Settings) -> SettingError | None:
    """What to raise if the problem has no Hessian; None if these settings need none."""
    for key, choices, instead in (
        ("corrector", CORRECTORS, '"gradient" or "subgradient"'),
        ("method", PREDICTORS, '"foa-min" or "extrapolation"'),
    ):
        name = getattr(settings, key)
        if getattr(choices.get(name), "needs_hessian", False):
            return SettingError(
                key, f"{name} needs a Hessian, which this problem lacks; use {key} = {instead}"
            )
    return None
