"""The runs of a comparison, and what they show. The terminal, the page and the figures all take their words here."""

import decimal
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..settings import ADMM_METHODS, Settings
from ..solvers.records import Record
from ..solvers.starts import RELAXATION

GAPS = {"1e-2": 1e-2, "1e-4": 1e-4, "1e-6": 1e-6}
LOOKS_SOLVED = 1e-2  # the gap below which an eye cannot tell an iterate from the solution
_CLEARLY = 1.25  # times as far from the solution; 2 dB, which shows when two pictures stand side by side

_HOW_EACH_STEPS = {
    "standard": "the standard ADMM solves one linear system for the whole picture",
    "specialized": "the specialized ADMM solves each row and each column exactly",
    "accelerated": "the accelerated method, which is the default, takes a cheap step on the dual",
}
_WHAT_THE_GAP_IS = "The gap is a proved bound on how far the objective is above its optimum, as a fraction of it."
# The linear solve damps only the high frequencies. A line solve is exact for jumps, but it leaves a line's mean where
# the penalty ρ holds it, so that a region's level moves by about 1/(1 + ρ) of its error.
_HOW_THEY_BEGIN = (
    "The standard ADMM soon has the right grey levels, but sharpens edges slowly. The specialized ADMM has sharp edges "
    "at once, but moves the levels only part of the way in each step, so at first it looks worse."
)


def scientific(value: float) -> str:
    """To two digits, as in 1e-6 and 3.1e-5. It is rounded up, so that a gap above its target never seems to meet it."""
    rounded = decimal.Context(prec=2, rounding=decimal.ROUND_CEILING).create_decimal(repr(float(value)))
    return f"{rounded.normalize():e}".removesuffix("e+0")


class KeptIterate(NamedTuple):
    record: Record
    picture: np.ndarray  # as it is shown
    difference: np.ndarray  # from the solution


@dataclass
class Contender:
    """One method at one ρ."""

    settings: Settings
    name: str  # in labels
    stem: str  # in file names
    history: list[Record] = field(default_factory=list)  # it goes past the end, if a later snapshot was wanted
    iterates: list[KeptIterate] = field(default_factory=list)  # some of those up to the end, and that one
    psnr: float | None = None  # at the end
    single_precision: bool = False

    def reached(self, gap: float) -> Record | None:
        return next((record for record in self.history if record.gap <= gap), None)

    @property
    def end(self) -> Record:
        """The first iteration that met the target, or else the last that was allowed."""
        return self.iterates[-1].record

    @property
    def converged(self) -> bool:
        return self.end.gap <= self.settings.tol

    @property
    def outcome(self) -> str:
        return "converged" if self.converged else "stopped at the limit"

    @property
    def curve(self) -> list[Record]:
        return [record for record in self.history if record.iteration <= self.end.iteration]

    def iterate_at(self, iteration: int) -> KeptIterate:
        """A run that has ended keeps its last."""
        return [each for each in self.iterates if each.record.iteration <= iteration][-1]

    @property
    def in_a_sentence(self) -> str:
        method = self.settings.method
        named = f"the {method} {'ADMM' if method in ADMM_METHODS else 'method'}"
        return named if self.name == method else f"{named} with ρ = {self.settings.rho:g}"

    @property
    def tuning(self) -> str:
        if self.history[-1].rho is None:
            return "no ρ, in float32" if self.single_precision else "no ρ"
        if self.settings.rho is not None:
            return f"textbook, ρ = {self.settings.rho:g}"
        return f"ρ = {self.history[-1].rho:.3g} chosen from the image, relaxation {RELAXATION}"


def contenders_for(all_settings: Sequence[Settings]) -> list[Contender]:
    """Named by their methods, and by ρ where a method comes more than once."""
    methods = [each.method for each in all_settings]
    return [
        Contender(each, f"{each.method}, ρ = {each.rho:g}", f"{each.method}_rho{each.rho:g}")
        if methods.count(each.method) > 1
        else Contender(each, each.method, each.method)
        for each in all_settings
    ]


def _milestones(contenders: Sequence[Contender]) -> list[float]:
    """The usual gaps on the way to the target, and the target."""
    target = contenders[0].settings.tol
    return [*(gap for gap in GAPS.values() if gap > target), target]


def table(contenders: Sequence[Contender]) -> list[list[str]]:
    """The first row has the headings."""
    gaps, has_psnr = _milestones(contenders), contenders[0].psnr is not None
    rows = [["method", *(f"gap {scientific(gap)}" for gap in gaps), *(["PSNR"] if has_psnr else []), "outcome"]]
    for each in contenders:
        row = [each.name]
        for record in map(each.reached, gaps):
            row.append(f"{record.iteration} it, {record.seconds:.3f} s" if record else "not reached")
        if has_psnr:
            row.append(f"{each.psnr:.2f} dB")
        row.append(each.outcome if each.converged else f"{each.outcome}, gap {scientific(each.end.gap)}")
        rows.append(row)
    return rows


def _standing(contender: Contender) -> tuple[int, float]:
    """The smaller the better: fewer iterations, or among those that stopped at the limit, a smaller gap."""
    return contender.end.iteration, contender.end.gap


def _iterations(count: int) -> str:
    return "1 iteration" if count == 1 else f"{count} iterations"


def _as_sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _how_it_ended(contender: Contender) -> str:
    end, target = contender.end, scientific(contender.settings.tol)
    if contender.converged:
        return f"{contender.in_a_sentence} converged to a gap of {target} in {_iterations(end.iteration)}"
    stopped = f"stopped at the limit of {_iterations(end.iteration)}"
    return f"{contender.in_a_sentence} {stopped}, with a gap of {scientific(end.gap)} and not {target}"


def _side_by_side(one: Contender, other: Contender) -> str:
    """At the target, or else at the smallest gap that both reached."""
    gap = one.settings.tol
    if not (one.converged and other.converged):
        gap = float(scientific(max(one.end.gap, other.end.gap)))
    first, second = one.reached(gap) or one.end, other.reached(gap) or other.end
    if first.iteration > second.iteration:
        return _side_by_side(other, one)
    times = float(f"{second.iteration / first.iteration:.2g}")
    fewer = "about as many iterations as" if times == 1 else f"{times:g} times fewer iterations than"
    return (
        f"{one.in_a_sentence} reached a gap of {scientific(gap)} in {fewer} {other.in_a_sentence}: "
        f"{first.iteration} against {second.iteration}, and {first.seconds:.3f} s against {second.seconds:.3f} s"
    )


def _best_of_each_method(contenders: Sequence[Contender]) -> dict[str, Contender]:
    """The best of all comes first."""
    best: dict[str, Contender] = {}
    for each in sorted(contenders, key=_standing):
        best.setdefault(each.settings.method, each)
    return best


def verdict(contenders: Sequence[Contender]) -> str:
    """The best run beside the best of each other method, or else beside the next best."""
    best, *rivals = _best_of_each_method(contenders).values()
    rivals = rivals or sorted(contenders, key=_standing)[1:2]
    sentences = [_side_by_side(best, rival) for rival in rivals]
    stopped = [rival for rival in rivals if not rival.converged]
    if stopped or not rivals:
        sentences.append(_how_it_ended(best))
    for rival in stopped:
        likewise = f"so did {rival.in_a_sentence}, with {scientific(rival.end.gap)}"
        sentences.append(_how_it_ended(rival) if best.converged else likewise)
    return " ".join(map(_as_sentence, sentences))


def explanation(contenders: Sequence[Contender]) -> list[str]:
    """What the methods are, and what the gap is."""
    methods = dict.fromkeys(each.settings.method for each in contenders)
    return [f"In each step, {'; '.join(_HOW_EACH_STEPS[method] for method in methods)}.", _WHAT_THE_GAP_IS]


def about_the_first_iterates(contenders: Sequence[Contender]) -> str:
    """Why the specialized ADMM trails at first. It is empty unless an iterate of it is clearly further off."""
    best_of = _best_of_each_method(contenders)
    if "standard" not in best_of or "specialized" not in best_of:
        return ""
    for iterate in best_of["specialized"].iterates:
        beside = best_of["standard"].iterate_at(iterate.record.iteration)
        is_visible = iterate.record.gap > LOOKS_SOLVED
        if is_visible and np.linalg.norm(iterate.difference) > _CLEARLY * np.linalg.norm(beside.difference):
            return _HOW_THEY_BEGIN
    return ""
