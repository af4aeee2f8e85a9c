"""The search for an ODE: the hold, the prior and the window, then refinement if held-out error agrees."""

from dataclasses import replace

from loeve.dynamics.direct import Direct, Settings
from loeve.dynamics.hidden import HiddenSearch
from loeve.dynamics.holdout import Candidate
from loeve.dynamics.pieces import Training
from loeve.dynamics.problems import Form
from loeve.dynamics.search import Contest, published_candidate
from loeve.dynamics.structure import Structure
from loeve.dynamics.system import judge_staircase


def search_ode(training: Training, structure: Structure, settings: Settings) -> Candidate:
    structure = with_chosen_hold(training, structure, settings)
    if structure.hidden:
        return HiddenSearch(training, settings).search(structure)
    direct = _direct(training, structure, settings)
    if settings.published:
        return published_candidate(direct, Form(0, direct.step))
    contest = Contest(training, settings)
    best = contest.try_direct(direct)
    return (
        contest.try_refining(best, direct.space) if settings.refine or contest.noise_matters(best) else best
    )


def with_chosen_hold(training: Training, structure: Structure, settings: Settings) -> Structure:
    if structure.hold != "auto":
        return structure
    return replace(structure, hold=_choose_hold(training, structure, settings))


def _direct(training: Training, structure: Structure, settings: Settings) -> Direct:
    system = structure.system(training.survey.signals, training.survey, settings)
    space = structure.space(system.expansion.scaling, settings.linear)
    return Direct(training, system, space, settings, central=settings.published)


def _choose_hold(training: Training, structure: Structure, settings: Settings) -> str:
    """Steps are held. Inputs that move at every row are read both ways, and the evidence decides."""
    staircase = judge_staircase(training.survey.moves)
    if staircase is None:
        return "auto"
    if staircase or settings.published:
        return "zero" if staircase else "linear"
    if structure.hidden:
        return "zero"  # Hidden states absorb the half sample between the two.

    def evidence(hold: str) -> float:
        direct = _direct(training, replace(structure, hold=hold), settings)
        form = Form(1, direct.step)
        return sum(
            direct.search(form, equation, rounds=1).pool.value
            for equation in range(direct.system.n_equations)
        )

    return "zero" if evidence("zero") > evidence("linear") + 2 else "linear"
