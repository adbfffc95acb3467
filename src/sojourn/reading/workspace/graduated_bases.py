"""Joins a basis to the graduations and loadings that it names, without fitting them."""

from collections.abc import Callable, Iterator, Mapping

from sojourn.model.basis import Basis, Transition
from sojourn.model.claims import DEFERRED_FACTOR, Claims
from sojourn.model.errors import InputError, Problems
from sojourn.model.factors import ByFactors, declared_label, find_label
from sojourn.model.graduated import Graduated, Unfitted
from sojourn.model.intensity import Intensity
from sojourn.model.parts import within
from sojourn.model.rewrites import for_levels
from sojourn.model.upstream import PlannedBasis, Upstream
from sojourn.reading.workspace.basis_file import BasisFile
from sojourn.reading.workspace.claim_bases import with_claims
from sojourn.reading.workspace.named_tables import Fitting

# Gives what a study fits, and every source that the fit could read.
FindFit = Callable[[Fitting], tuple[Graduated, frozenset[str]]]
Rewrite = Callable[[Intensity], Intensity | None]


class AbsentFitError(InputError):
    """A basis names a study that is not there. That matters only once a study uses the basis."""


class NamedFits:
    """The graduations and loadings that one file names, by the source of each."""

    def __init__(self, fittings: Mapping[str, Fitting], find: FindFit) -> None:
        self.fittings, problems = fittings, Problems()
        self.graduated: dict[str, Graduated] = {}
        self._keys: dict[str, frozenset[str]] = {}
        self.absent: tuple[str, ...] = ()
        for key, fitting in fittings.items():
            with problems.collect():
                try:
                    self.graduated[key], keys = find(fitting)
                except AbsentFitError as error:
                    self.absent += tuple(error.problems)
                    continue
                self._keys[key] = keys | {key}
                _check_factors(fitting, self.graduated[key])
        problems.raise_any()

    @property
    def needs(self) -> frozenset[str]:
        return frozenset(each.study for each in self.fittings.values())

    def standing_in(self, part: Intensity) -> Intensity | None:
        """For a bare stand-in, as the file was read: one that knows what its study will fit."""
        if not isinstance(part, Unfitted):
            return None
        (key,) = part.keys
        if (known := self.graduated.get(key)) is None:
            return part
        fitting = self.fittings[key]
        return Unfitted(
            known.variables,
            self._keys[key],
            known.watch,
            fitting.study,
            uses_year=known.uses_year,
            meant_for=(*known.fitted_for, *fitting.also_for),
            place=fitting.place,
        )

    def fitted(self, upstream: Upstream) -> Rewrite:
        """What puts each study's result in the place of its bare stand-ins."""
        rates = {
            key: graduated.intensity(upstream[self.fittings[key].study], frozenset([key]))
            for key, graduated in self.graduated.items()
        }

        def rate(part: Intensity) -> Intensity | None:
            if not isinstance(part, Unfitted):
                return None
            (key,) = part.keys
            labels = self.graduated[key].factors or {}
            levels = {name: declared_label(name, labels[name], own) for name, own in part.levels}
            return for_levels(rates[key], levels, None)

        return rate


def with_graduations(file: BasisFile, find: FindFit) -> BasisFile:
    written, problems = file.before_claims or file.basis, Problems()
    fits = NamedFits(file.graduations, find)
    for key, graduated in fits.graduated.items():
        with problems.collect():
            for move in (move for move in written.transitions if key in move.intensity.keys):
                _check_deferred_once(move, graduated.inception_weeks, file.basis.claims)
    problems.raise_any()

    def with_rates(rates: Rewrite) -> Basis:
        return with_claims(written.rewritten(rates), file.basis.claims)

    planned = PlannedBasis(
        with_rates(fits.standing_in), lambda upstream: with_rates(fits.fitted(upstream)), fits.needs
    )
    return BasisFile(planned, file.vocabulary, absent_fits=fits.absent)


def misapplied_loadings(basis: Basis) -> Iterator[str]:
    """A warning for each transition that takes loadings which were fitted for another."""
    for move in basis.transitions:
        stand_ins = {p.study: p for p in within(move.intensity) if isinstance(p, Unfitted)}
        for study, part in stand_ins.items():
            if part.meant_for and move.name not in map(_unspaced, part.meant_for):
                yield (
                    f'{part.place}: "{study}" fitted these loadings for {part.meant_for[0]}, but '
                    f"they are applied to {move.name}. If that is meant, add also_for = "
                    f'["{move.name}"] beside this.'
                )


def _unspaced(name: str) -> str:
    return "->".join(state.strip() for state in name.split("->"))


def _check_factors(fitting: Fitting, graduated: Graduated) -> None:
    study, place, given, _ = fitting
    if given is None or graduated.factors is None:
        if (given is None) != (graduated.factors is None):
            what, key = ("a graduation", "graduation") if given is not None else ("loadings",) * 2
            raise InputError(
                f'{place}: the study "{study}" is {what}. Name it under [tables], with '
                f'{key} = "{study}".'
            )
        return
    if given.keys() != graduated.factors.keys():
        names = ", ".join(f'"{name}"' for name in graduated.factors)
        raise InputError(
            f'{place}: these are not the factors that "{study}" is by. Set by = [{names}], and '
            "list each under [factors]."
        )
    for name, labels in given.items():
        if absent := [each for each in labels if not find_label(graduated.factors[name], each)]:
            raise InputError(
                f'{place}: "{study}" has no loading for {name}={absent[0]}. Remove that label; or '
                "add it to the [factors] of that study's basis, which gives it a loading of 1."
            )


def _check_deferred_once(move: Transition, weeks: float | None, claims: Claims | None) -> None:
    if weeks is None:
        return
    if claims is None or claims.state != move.target:
        if weeks:
            raise InputError(
                f"{move.place}: this graduation is of claims that outlast {weeks:g} weeks. Taken "
                "as sickness inception, it would count the deferred period twice. Add [claims] "
                f'with state = "{move.target}" and deferred_weeks = {weeks:.12g} to the basis, or '
                "`sickness` to the graduation."
            )
    elif claims.awaits_factor and weeks:
        parts = within(move.intensity)
        if not any(isinstance(part, ByFactors) and DEFERRED_FACTOR in part.by for part in parts):
            raise InputError(
                f"{move.place}: this graduation is of claims that outlast {weeks:g} weeks, but "
                f"would serve every deferred period. Give {claims.place} that deferred_weeks, or "
                "multiply the graduation by a table that is by that factor."
            )
    elif not claims.is_for(weeks):
        what = f"claims that outlast {weeks:g} weeks" if weeks else "every sickness"
        raise InputError(
            f"{move.place}: this graduation is of {what}, but the basis wants claims that outlast "
            f"{claims.deferred_weeks:g} weeks ({claims.place}). Mend or remove its [claims]."
        )
