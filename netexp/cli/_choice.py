"""From the options to a design and an estimator."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from netexp._support.messages import NetexpError
from netexp._support.methods import resolve
from netexp.cli import _output
from netexp.cli._command import Unsaid
from netexp.cli._method import Settings, Ties, Timing, Variants
from netexp.cli._options import Roster

if TYPE_CHECKING:
    from netexp.estimators import BaseEstimator

TOGETHER = Unsaid("none")  # in place of a design, where everyone switches together


class Choice(NamedTuple):
    name: str
    design: Any  # already fitted, if ``comparison`` chose it and it is held
    estimator: BaseEstimator
    comparison: Any = None


class Asked(NamedTuple):
    design: str
    estimator: str | None
    settings: Settings
    ties: Ties
    timing: Timing
    variants: Variants = Variants()
    replayed: bool = False  # under schedules, which isolation cannot follow

    def _unnamed(self, roster: Roster) -> str | None:
        """A list of ties gets auto, unless a flag says what auto would choose."""
        if self.settings.n_clusters is not None:
            return "communities"
        lists_ties = roster.network.suits_isolation and not roster.reading.no_ties
        is_open = not (self.settings.given() or self.estimator or self.timing.kind or self.replayed)
        return "auto" if lists_ties and is_open else None

    def choice(
        self, roster: Roster, limits: dict[str, Any], seed: int, baseline: Any = None
    ) -> Choice:
        from netexp.estimators import make_estimator

        over_time = self.timing.kind
        name = self._unnamed(roster) if isinstance(self.design, Unsaid) else self.design.lower()
        if name == "auto" and not over_time:
            return self._compared(roster, limits, seed, baseline)
        name, usual = resolve(
            roster.network,
            "communities" if name == "auto" else name,
            schedule=over_time or ("any" if self.replayed else None),
            two_stages=self.settings.levels is not None,
            roster=roster.reading.no_ties,
        )
        name = None if self.design == TOGETHER else name
        if name is None and self.variants.given():
            raise NetexpError(
                "Several arms need a design to switch. Add one, such as --design communities."
            )
        assumed = self.ties.given()
        design = None
        if name is None:
            for flag in (*limits, *self.settings.given()):
                raise NetexpError(
                    f"--{flag} needs a design to switch. Add one, such as --design communities."
                )
        else:
            design = self.settings.design(name, roster, seed, limits)
            if self.ties.weighted and "weighted" in design.get_params():
                design.set_params(weighted=True)
                if "weighted" not in make_estimator(self.estimator or usual, {}).get_params():
                    del assumed["weighted"]
        estimator = make_estimator(self.estimator or usual, assumed)
        return Choice(
            over_time or str(name),
            self.timing.around(self.variants.around(design, seed), seed),
            estimator,
        )

    def _compared(self, roster: Roster, limits: dict[str, Any], seed: int, baseline: Any) -> Choice:
        import netexp as ne

        clusters = self.settings.own_clusters(roster)
        extra = [*self.settings.given(), *(["estimator"] if self.estimator else [])]
        for key in (key for key in extra if key != "clusters" or clusters is None):
            flag = f"--{key.replace('_', '-')}"
            raise NetexpError(f"--design auto chooses {flag} itself. Drop one of the two.")
        given = limits | self.ties.given() | self.variants.given()
        comparison = ne.compare(
            roster.network, baseline=baseline, clusters=clusters, rng=seed, **given
        )
        _output.note(
            f"Compared {len(comparison.methods)} methods, and chose {comparison.methods.index[0]}."
        )
        _output.warning(*comparison.warnings)
        return Choice(
            comparison.design,
            self.timing.around(comparison.best[0], seed),
            comparison.best[1],
            comparison,
        )
