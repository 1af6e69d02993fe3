"""The commands that come before an experiment: inspect, compare and power."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Any

import typer

import netexp as ne
from netexp._support.display import number
from netexp._support.methods import seed_or_new, short_name
from netexp.cli import _flags as flags, _output
from netexp.cli._running import running
from netexp.cli._typed import LIMITS, PAST, READING, Typed

_OF_POWER = (
    *("detectable_effect", "target", "alpha", "sd", "icc", "treated_share", "failed"),
    *("assumptions", "detectable_direct", "detectable_spillover", "suggested_levels"),
)
_FOR_POWER = ("sd", "icc", "take_up", "attrition", "correlation", "lift", "alpha", "n_draws")


def _schedule_fields(schedules: Any) -> dict[str, Any]:
    if schedules is None:
        return {}
    return {
        "schedules": schedules.table.to_dict("records"),
        "schedule": schedules.best["schedule"],
        "periods": schedules.best["periods"],
        "advice": schedules.advice(),
    }


def _show_schedules(schedules: Any) -> None:
    if schedules is None:
        return
    _output.heading(schedules.advice())
    _output.table(schedules.summary())
    _output.say("Your log was replayed with that lift, which settles within a few periods.")
    _output.say()


def _records(table: Any) -> Any:
    return None if table is None else table.to_dict("records")


def _inspection_fields(inspection: Any, network: Any) -> dict[str, Any]:
    return {
        "units": network.n_units,
        "ties": network.n_ties,
        **{name: getattr(network, name) for name in ("kind", "within", "directed", "notes")},
        "mean_degree": network.in_degree.mean(),
        "max_degree": network.in_degree.max(),
        "components": inspection.n_components,
        "largest_component": inspection.largest_component,
        "without_ties": inspection.n_without_ties,
        "hubs": [{"affects": reach} for _, reach in inspection.hubs.items()],
        "weight": inspection.weight,
        "expected_isolated": inspection.expected_isolated,
        "rarely_measured_share": len(inspection.rarely_measured) / network.n_units,
    }


def inspect(
    context: typer.Context,
    network: Path = flags.NETWORK,
) -> None:
    """Show how a network file is read, and what experiment it can carry."""
    with running(context) as typed:
        graph = typed.roster().network
        inspection = ne.inspect_network(graph, rng=typed.seed or 0)
        if not typed.json:
            _output.facts(network.name, inspection.facts())
        _output.warning(*inspection.warnings)
        if typed.json:
            _output.as_json(_inspection_fields(inspection, graph))


def _next_command(comparison: Any, typed: Typed) -> str:
    """The command that assigns by the recommended method."""
    words = ["netexp", "assign", *typed.words(["network", *READING, "accept"]), "--out", "trial"]
    words += ["--design", comparison.design]
    for name, value in comparison.settings.items():
        is_own = (name, value) == ("clusters", "own")
        words += (
            typed.words([name, "cluster_column"])
            if is_own
            else [f"--{name.replace('_', '-')}", str(value)]
        )
    words += typed.words(["arms", "shares", *LIMITS, *PAST * ("acceptance" in comparison.settings)])
    if "weighted" in comparison.best[-1].get_params():
        words += typed.words(["missing_ties", "weighted"])
    schedule = comparison.schedules.flags if comparison.schedules else []
    words += (
        [*schedule, *typed.words(["period", "time_zone"])]
        if schedule
        else ["--estimator", comparison.estimator]
    )
    return shlex.join([*words, "--seed", str(comparison.seed)])


def _show_comparison(comparison: Any, name: str, command: str) -> None:
    from netexp.planning import LEGEND

    _show_schedules(comparison.schedules)
    _output.say(comparison.advice())
    _output.say()
    _output.heading(f"Methods for {name}, best first (seed {comparison.seed})")
    _output.table(comparison.ranking())
    for paragraph in (LEGEND, "Assumed: " + " ".join(comparison.assumptions)):
        _output.say()
        _output.say(paragraph)
    _output.say()
    _output.heading("Next")
    _output.say(f"  {command}", wrap=False)


def compare(
    context: typer.Context,
    network: Path = flags.NETWORK,
    covariates: Path | None = flags.COVARIATES,
    period: str | None = flags.PERIOD,
    time_zone: str | None = flags.TIME_ZONE,
    clusters: str | None = flags.CLUSTERS,
    cluster_column: str | None = flags.CLUSTER_COLUMN,
    arms: str | None = flags.ARMS,
    shares: str | None = flags.SHARES,
    strata: str | None = flags.STRATA,
    budget: str | None = flags.BUDGET,
    eligible: str | None = flags.ELIGIBLE,
    missing_ties: float | None = flags.MISSING_TIES,
    weighted: bool | None = flags.WEIGHTED,
    report: Path | None = flags.REPORT,
    force: bool | None = flags.REPLACE,
    n_draws: int | None = flags.DRAWS,
) -> None:
    """Simulate designs and estimators on your network, and recommend one."""
    with running(context) as typed:
        roster, past = typed.with_past()
        comparison = ne.compare(
            roster.network,
            baseline=past,
            X=covariates and ne.read_covariates(covariates, roster.network, **roster.of_any_file),
            clusters=roster.clusters(clusters, cluster_column),
            **roster.limits(**typed.among(LIMITS)),
            **typed.among(["arms", "shares", "missing_ties", "weighted", "lift", "n_draws"]),
            rng=seed_or_new(typed.seed),
        )
        command = _next_command(comparison, typed)
        _output.warning(*comparison.warnings)
        if report:
            settings = {
                "network file": network.name,
                "draws": n_draws,
                "baseline": Path(typed.values.get("baseline", "")).name or None,
            }
            ne.report.report_comparison(
                comparison,
                report,
                command=command,
                settings=settings,
                warnings=_output.warned,
                force=True,
            )
            _output.note(f"Wrote {report}.")
        if not typed.json:
            return _show_comparison(comparison, network.name, command)
        names = "design", "estimator", "settings", "assumptions", "seed"
        fields = {name: getattr(comparison, name) for name in names}
        fields |= {"methods": _records(comparison.methods.reset_index()), "command": command}
        _output.as_json(fields | _schedule_fields(comparison.schedules))


def _power_fields(found: Any, choice: Any, effect: float | None) -> dict[str, Any]:
    fields = {"design": choice.name, "estimator": short_name(choice.estimator)}
    fields |= {"seed": choice.record["seed"], **{name: getattr(found, name) for name in _OF_POWER}}
    fields |= {x: _records(getattr(found, x)) for x in ("by_icc", "by_contrast", "curve")}
    if effect is not None:
        fields |= {"effect": effect, "power": found.power_at(effect)}
    if found.planned:
        fields["expected_stop"] = found.expected_stop(fields.get("effect", found.detectable_effect))
    return fields | _schedule_fields(found.schedules)


def _show_power(found: Any, fields: dict[str, Any]) -> None:
    rows = [*found.facts()]
    if "effect" in fields:
        rows.append((f"Power at {number(fields['effect'])}", f"{fields['power']:.0%}"))
    if "effect" in fields and found.planned:
        rows.append(
            ("Expected stop there", f"period {fields['expected_stop']:.0f} of {found.planned}")
        )
    _show_schedules(found.schedules)
    title = fields["design"] + f"+{fields['estimator']}" * (found.by_contrast is None)
    title += ", held for the rest of the log" * (found.schedules is not None)
    _output.facts(f"Power of {title} (seed {fields['seed']})", rows)
    curve = found.curve[::5]
    shown = {
        "Effect": curve["effect"].apply(number, digits=3),
        "Power": curve["power"].map("{:.0%}".format),
    }
    _output.say()
    _output.table(curve[[]].assign(**shown))
    _output.say()
    _output.say("Assumed: " + " ".join(found.assumptions))


def power(
    context: typer.Context,
    network: Path = flags.NETWORK,
    sd: float | None = flags.SD,
    icc: float | None = flags.ICC,
    take_up: float | None = flags.TAKE_UP,
    attrition: float | None = flags.ATTRITION,
    correlation: float | None = flags.CORRELATION,
    effect: float | None = flags.EFFECT,
    policy: str | None = flags.POLICY,
    power: float | None = flags.POWER,
    alpha: float | None = flags.ALPHA,
    plot: Path | None = flags.PLOT,
    force: bool | None = flags.REPLACE,
    n_draws: int | None = flags.DRAWS,
) -> None:
    """Find the smallest effect that an experiment on your network can detect."""
    with running(context) as typed:
        roster, past = typed.with_past()
        settings = typed.but(
            "network", "effect", "power", "plot", "policy", *READING, *PAST, *_FOR_POWER
        )
        if settings.get("design") == "auto" and past is not None:
            settings |= typed.among(["lift"])
        choice = ne.choose_method(
            roster, seed=typed.seed, baseline=past, from_past=False, **settings
        )
        if policy:
            choice = choice.for_policy(typed.among(["policy"])["policy"])
        options = typed.among([*_FOR_POWER, "planned"])
        options |= {} if power is None else {"target": power}
        found = ne.power(
            roster.network,
            (choice.design, choice.estimator),
            baseline=past,
            rng=choice.record["seed"],
            **options,
        )
        _output.warning(*found.warnings)
        if plot:
            _output.plot(ne.plots.plot_power, found, plot)
        fields = _power_fields(found, choice, effect)
        return _output.as_json(fields) if typed.json else _show_power(found, fields)
