"""What all designs share, and the base class for a user's own."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.metadata_routing import UNUSED

from netexp._support.checks import as_treatment, check_binary
from netexp._support.findings import accepting, merged_record, warn, with_findings
from netexp._support.ids import per_unit
from netexp._support.messages import Message, NetexpError, quote
from netexp._support.methods import short_name
from netexp._support.parameters import Parameterised
from netexp._support.seeds import as_generator, new_seed, stream
from netexp._support.types import Array, Seed
from netexp.designs._custom import CustomLaw
from netexp.designs._observe import (
    as_arms,
    as_labels,
    check_enough_draws,
    check_limits,
    on_balance,
    on_neighbours_alike,
)
from netexp.experiment import Assignment, Draw, Law, make_assignment, too_few_coins
from netexp.network import Network, as_network

_KEPT = ("strata", "stratum_names", "eligible", "budget")  # by a subclass of a built-in design
_BALANCE = ("covariates", "covariate_names", "acceptance")


def limits_of(law: Law) -> dict[str, Any]:
    """What a law that wraps this one keeps of it."""
    return {name: getattr(law, name) for name in (*_KEPT, *_BALANCE, "cluster_names", "joined")}


def law_seed(random_state: Seed) -> int:
    """Hashed once more, so that the same number can serve as random_state and as rng."""
    return new_seed(stream(new_seed(as_generator(random_state, "random_state")), 0, 0))


class BaseDesign(Parameterised):
    """Base class of all designs. For your own, store the arguments and write `draw`.

    ``fit``, ``assign``, ``observe``, exposure probabilities and saving then follow.

    Attributes
    ----------
    network_ : Network
        What the design was fitted on.
    record_ : dict
        What its assignments keep as their ``info``.

    Examples
    --------
    >>> import netexp as ne
    >>> class Half(ne.BaseDesign):
    ...     def draw(self, rng):
    ...         return rng.permutation(self.network_.n_units) % 2
    >>> network = ne.simulation.make_network("RG", 400, rng=0)
    >>> int(Half().fit(network).assign(0).sum())
    200
    """

    __metadata_request__fit: ClassVar = {"graph": UNUSED}
    __metadata_request__score: ClassVar = {"graph": UNUSED}

    def prepare(self, network: Network, rng: np.random.Generator) -> None:
        """Optionally, learn from the network in ``fit``; store it in names ending ``_``."""

    def draw(self, rng: np.random.Generator) -> Array | Draw:
        """One random 0/1 treatment of ``self.network_``, or a `Draw`. Use only ``rng``."""
        if type(self).make_law is BaseDesign.make_law:
            raise NotImplementedError(f"{type(self).__name__} must define draw(self, rng).")
        return self.fitted_law().randomize(rng)

    def make_law(self, network: Network, seed: int) -> Law | None:
        """A built-in design's law. Your own design writes `draw` instead."""
        return None

    def fit(self, graph: Any, y: Any = None) -> Self:
        """Learn what the design needs from a network: anything that `as_network` takes."""
        network = as_network(graph)
        seed = law_seed(getattr(self, "random_state", None))
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        self.__dict__.pop("_law", None)
        self.network_ = network
        with accepting() as found:
            law = self.make_law(network, seed)
            self.prepare(network, stream(seed, 0))
        if law is None or type(self).draw is not BaseDesign.draw:
            snapshot = copy.deepcopy(self)
            if law is not None:  # a subclass of a built-in design may call super().draw
                snapshot._law = law  # noqa: SLF001, as it is our own copy
            stated = type(self).exposure_probabilities is not BaseDesign.exposure_probabilities
            limits = {name: getattr(law, name) for name in _KEPT} if law else {}
            law = CustomLaw(network, seed, snapshot, stated, **limits)
        check_enough_draws(law)
        self.record_: dict[str, Any] = {
            "design": type(self).__name__,
            "design_name": short_name(self),
            "settings": {k: _plain(v) for k, v in self.get_params(deep=False).items()},
            **self.learned(),
            **merged_record(network.info, found.record()),
        }
        self._law: Law = law
        return self

    def learned(self) -> dict[str, Any]:
        """What ``fit`` found that a plan should record."""
        return {}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_law")

    def fitted_law(self) -> Law:
        """What ``fit`` left: the immutable law of the draws."""
        if not hasattr(self, "_law"):
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit(network) first."
            )
        return self._law

    def _fit_within(self, design: Any, network: Network, seed: int) -> Law:
        """The law of a design that this one wraps. It gets the seed, unless it has its own."""
        if not isinstance(design, BaseDesign):
            raise NetexpError(f"design must be one such as Communities(); got {quote(design)}.")
        self.design_ = clone(design)
        if self.design_.get_params().get("random_state", 0) is None:
            self.design_.set_params(random_state=seed)
        return self.design_.fit(network).fitted_law()  # type: ignore[no-any-return]

    @with_findings
    def assign(self, rng: Seed = None) -> Assignment:
        """Draw whom to treat. With no ``rng`` the seed is the design's ``random_state``, if that is
        a number, and else a new one. The result's info keeps it.
        """
        law = self.fitted_law()
        if rng is None:
            own = getattr(self, "random_state", None)
            rng = int(own) if isinstance(own, Integral) else new_seed(np.random.default_rng())
        # A stream of its own, since the same seed may also make outcomes or a test's redraws.
        draw = law.randomize(stream(new_seed(as_generator(rng)), 0, 1))
        law.advise(draw)
        seed = int(rng) if isinstance(rng, Integral) else None
        Z = make_assignment(law, draw, {**self.record_, "seed": seed})
        compared = [Z.versus(name) for name in law.arm_names[1:]] or [Z]
        held_clusters = draw.cluster is not None and draw.schedule is None
        if held_clusters and any(too_few_coins(each, law.may_treat) for each in compared):
            text = (
                "An arm has too few clusters for an interval, once their sizes count. Use more "
                "and smaller clusters, a larger budget, or Bernoulli."
            )
            warn(Message("few_clusters", text))
        return Z

    @with_findings
    def observe(
        self,
        z: Any,
        *,
        isolated: Any = None,
        pair: Any = None,
        cluster: Any = None,
        exposure: Any = None,
        accept: Sequence[str] = (),
    ) -> Assignment:
        """The Assignment of an experiment that was randomized elsewhere.

        One that this design could not have drawn is refused. Each argument is an array in the
        order of the units, or a Series or mapping by id.

        Parameters
        ----------
        z : 0/1 values
            The treatment.
        isolated : 0/1 values, optional
            The isolated set, or the independent set, for designs that have one.
        pair, cluster : labels, optional
            Any labels; -1 or a missing value where a unit has none.
        exposure : -1/0/1 values, optional
            The arms. Needed only with ``contrast="spillover"``, where the treatment does not
            show the arm of a unit without in-neighbours.
        accept : list of str
            The codes of findings to go on with, as the data are right after all.
        """
        law = self.fitted_law()
        units = law.network.units
        if isolated is not None:
            isolated = check_binary("isolated", per_unit(units, isolated, "isolated", fill=0))
        if exposure is not None:
            exposure = as_arms(per_unit(units, exposure, "exposure", fill=-1))
        given = Draw(
            treated=as_treatment(per_unit(units, z, "z")),
            exposure=exposure,
            isolated=None if isolated is None or not isolated.any() else isolated.copy(),
            pair=as_labels(units, pair, "pair"),
            cluster=as_labels(units, cluster, "cluster"),
        )
        given = given._replace(treated=law.delivered(given.treated, given.cluster))
        if given.pair is not None and (in_pairs := law.within_pairs(given.pair)) is not None:
            law, given = in_pairs, given._replace(pair=None)
        check_limits(law, given.treated)
        law = law.conditioned_on(given.treated)
        Z = make_assignment(law, law.observe(given), {**self.record_, "observed": True})
        warn(*on_neighbours_alike(Z), *on_balance(Z))
        return Z

    def score(self, graph: Any = None, y: Any = None) -> float:
        """Only an isolation design has a score of its own. `mse_scorer` scores any."""
        raise NetexpError(
            f"{type(self).__name__} has no surrogate to score it by. Give the search "
            "scoring=netexp.simulation.mse_scorer(outcomes), or use netexp.GridSearch."
        )

    def exposure_probabilities(self) -> Array:
        """An n by 2 array: column k is each unit's chance that ``Z.exposure == k``.

        It is exact where a formula exists. Otherwise it is simulated when first asked for, from a
        seed fixed in ``fit``, so it is the same on every call and after loading a plan.
        """
        return self.fitted_law().probabilities(getattr(self, "n_jobs", None))


def _plain(value: Any) -> Any:
    """A setting as a JSON value, for the record."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, list | tuple) and len(value) <= 50:
        return [_plain(item) for item in value]
    if isinstance(value, dict) and len(value) <= 50:
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(getattr(value, "name", None), str):
        return f"<{value.name}>"
    return _in_short(value) if isinstance(value, BaseDesign) else f"<{type(value).__name__}>"


def _in_short(design: BaseDesign) -> str:
    """A design inside another, with its columns by name."""
    shown = copy.copy(design)
    for name, value in design.get_params(deep=False).items():
        if hasattr(value, "shape"):
            setattr(shown, name, _plain(value))
    return " ".join(repr(shown).split())
