"""From the options to a design and an estimator."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from netexp._methods import ESTIMATORS, default_estimator
from netexp._support.messages import NetexpError
from netexp.cli import _output
from netexp.cli._command import Unsaid
from netexp.cli._method import Settings, Ties, Timing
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

    def design_name(self, roster: Roster) -> str | None:
        """None where everyone switches together."""
        if not isinstance(self.design, Unsaid):
            return self.design.lower()
        if self.settings.levels is not None:
            return "saturation"
        if self.design == TOGETHER or (
            self.timing.kind == "switchback" and roster.network.kind == "ties"
        ):
            return None
        if roster.reading.no_ties:
            return "bernoulli"
        return (
            "communities" if self.timing.kind or roster.network.kind != "ties" else str(self.design)
        )

    def choice(
        self, roster: Roster, limits: dict[str, Any], seed: int, baseline: Any = None
    ) -> Choice:
        name = self.design_name(roster)
        over_time = self.timing.kind
        if name == "auto" and not over_time:
            return self._compared(roster, limits, seed, baseline)
        name = "communities" if name == "auto" else name
        assumed = self.ties.given()
        usual = default_estimator(over_time or str(name), roster.network.kind)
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
        return Choice(over_time or str(name), self.timing.around(design, seed), estimator)

    def _compared(self, roster: Roster, limits: dict[str, Any], seed: int, baseline: Any) -> Choice:
        import netexp as ne

        clusters = self.settings.own_clusters(roster)
        extra = [*self.settings.given(), *(["estimator"] if self.estimator else [])]
        for key in (key for key in extra if key != "clusters" or clusters is None):
            raise NetexpError(f"--design auto chooses --{key} itself. Drop one of the two.")
        given = limits | self.ties.given()
        found = ne.compare(roster.network, baseline=baseline, clusters=clusters, rng=seed, **given)
        _output.note(f"Compared {len(found.methods)} methods, and chose {found.methods.index[0]}.")
        _output.warning(*found.warnings)
        return Choice(found.design, self.timing.around(found.best[0], seed), found.best[1], found)


def make_estimator(name: str, settings: dict[str, Any]) -> BaseEstimator:
    from netexp._support.checks import check_choice

    name = check_choice("--estimator", name.lower(), ESTIMATORS)
    estimator = ESTIMATORS[name].load()()
    for key in sorted(settings.keys() - estimator.get_params().keys()):
        takers = [n for n, entry in ESTIMATORS.items() if key in entry.load()().get_params()]
        flag = "--" + key.replace("_", "-")
        raise NetexpError(f"{flag} does not apply to {name}. It needs --estimator {takers[0]}.")
    return estimator.set_params(**settings)  # type: ignore[no-any-return]
