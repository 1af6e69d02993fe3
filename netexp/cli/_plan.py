"""netexp inspect, compare and power."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated, Any

from netexp._methods import short_name
from netexp._support.display import number
from netexp.cli import _output
from netexp.cli._method import (
    DesignName,
    EstimatorName,
    Limits,
    Settings,
    Ties,
    make_method,
)
from netexp.cli._options import (
    Baseline,
    Files,
    IdColumn,
    NetworkFile,
    OutcomeColumn,
    Reading,
    Report,
    Run,
    as_flags,
    check_output,
    noted,
    option,
)


def inspect(network: NetworkFile, *, reading: Reading, files: Files, run: Run) -> None:
    """Show how a network file is read, and what experiment it can carry."""
    import netexp as ne

    graph = reading.read(network, files)
    found = ne.inspect_network(graph, rng=run.seed or 0)
    if not run.json:
        _output.facts(network.name, found.facts())
    _output.warning(*found.warnings)
    if run.json:
        _output.as_json(
            {
                "units": graph.n_units,
                "ties": graph.n_ties,
                "directed": graph.directed,
                "mean_degree": graph.in_degree.mean(),
                "max_degree": graph.in_degree.max(),
                "components": found.n_components,
                "largest_component": found.largest_component,
                "without_ties": found.n_without_ties,
                "hubs": [{"unit": unit, "affects": reach} for unit, reach in found.hubs.items()],
                "weight": found.weight,
                "expected_isolated": found.expected_isolated,
                "rarely_measured_share": len(found.rarely_measured) / graph.n_units,
                "notes": graph.notes,
            }
        )


def _baseline(
    path: Path | None, graph: Any, id: str | None, column: str | None, files: Files
) -> Any:
    import netexp as ne

    if path is None:
        return None
    return noted(ne.read_outcomes(path, graph, id=id, outcome=column, **files.others()))


def compare(
    network: NetworkFile,
    *,
    baseline: Baseline = None,
    id: IdColumn = None,
    outcome: OutcomeColumn = None,
    draws: Annotated[int, option("--draws", "The most draws for a method.", "N", min=10)] = 400,
    report: Report = None,
    clusters: Annotated[
        str | None,
        option("--clusters", "A file of your own clusters, as one more candidate.", "FILE"),
    ] = None,
    cluster_column: Annotated[
        str | None, option("--cluster-column", "That file's column of labels.", "COLUMN")
    ] = None,
    limits: Limits,
    ties: Ties,
    reading: Reading,
    files: Files,
    run: Run,
) -> None:
    """Simulate designs and estimators on your network, and recommend one."""
    import netexp as ne
    from netexp.planning import LEGEND

    check_output(report, "--report")
    graph = reading.read(network, files)
    past = _baseline(baseline, graph, id, outcome, files)
    own = Settings(clusters=clusters, cluster_column=cluster_column)
    given = limits.read(graph, reading, files) | ties.given()
    labels = own.own_clusters(graph, files)
    found = ne.compare(
        graph, baseline=past, clusters=labels, n_draws=draws, rng=run.pick_seed(), **given
    )
    settings: dict[str, Any] = dict(found.settings)
    if settings.get("clusters") == "own":
        settings |= {"clusters": clusters, "cluster_column": cluster_column}
    words = ["netexp", "assign", str(network), *as_flags(reading, files), "--out", "trial"]
    words += ["--design", found.design, *as_flags(Settings(**settings), limits)]
    words += as_flags(ties) if "weighted" in found.best[-1].get_params() else []
    command = shlex.join([*words, "--estimator", found.estimator, "--seed", str(found.seed)])
    _output.warning(*found.warnings)
    if report:
        from netexp.report import report_comparison

        settings = {
            "network file": network.name,
            "draws": draws,
            "baseline": baseline and baseline.name,
        }
        report_comparison(
            found, report, command=command, settings=settings, warnings=_output.warned
        )
        _output.note(f"Wrote {report}.")
    if run.json:
        fields = {
            name: getattr(found, name)
            for name in ("design", "estimator", "settings", "assumptions", "seed")
        }
        _output.as_json(
            {
                **fields,
                "methods": found.methods.reset_index().to_dict("records"),
                "command": command,
            }
        )
        return
    _output.heading(f"Methods for {network.name}, best first (seed {found.seed})")
    _output.table(found.ranking())
    for paragraph in (LEGEND, "Assumed: " + " ".join(found.assumptions)):
        _output.say()
        _output.say(paragraph)
    _output.say()
    _output.heading("Next")
    _output.say(f"  {command}", wrap=False)


def power(
    network: NetworkFile,
    *,
    sd: Annotated[
        float | None, option("--sd", "The outcome's standard deviation; by default 1.", "X")
    ] = None,
    baseline: Baseline = None,
    id: IdColumn = None,
    outcome: OutcomeColumn = None,
    icc: Annotated[
        float | None, option("--icc", "The share of its variance between clusters.", "X")
    ] = None,
    effect: Annotated[
        float | None, option("--effect", "Also give the power at this effect.", "X")
    ] = None,
    target_power: Annotated[float, option("--power", "The power to aim at.", "P")] = 0.8,
    alpha: Annotated[float, option("--alpha", "The level of the two-sided test.", "P")] = 0.05,
    draws: Annotated[int, option("--draws", "Simulated experiments.", "N", min=10)] = 2000,
    plot: Annotated[
        Path | None, option("--plot", "Also draw the curve (.png, .svg or .pdf).", "FILE")
    ] = None,
    design: DesignName = "awri",
    estimator: EstimatorName = None,
    settings: Settings,
    limits: Limits,
    ties: Ties,
    reading: Reading,
    files: Files,
    run: Run,
) -> None:
    """Find the smallest effect that an experiment on your network can detect."""
    import pandas as pd

    import netexp as ne

    check_output(plot, "--plot", (".png", ".svg", ".pdf"))
    graph, seed = reading.read(network, files), run.pick_seed()
    past, given = _baseline(baseline, graph, id, outcome, files), limits.read(graph, reading, files)
    model, chosen, pick = make_method(
        design, estimator, settings, ties, given, graph, files, seed, past
    )
    method, design = (model, chosen), pick.design if pick else design
    found = ne.power(
        graph,
        method,
        sd=sd,
        icc=icc,
        baseline=past,
        target=target_power,
        alpha=alpha,
        n_draws=draws,
        rng=seed,
    )
    asked = {} if effect is None else {"effect": effect, "power": found.power_at(effect)}
    _output.warning(*found.warnings)
    if plot:
        from netexp.plots import new_figure, save_figure

        figure = new_figure(6.8, 4)
        ne.plots.plot_power(found, ax=figure.subplots())
        save_figure(figure, plot)
        _output.note(f"Wrote {plot}.")
    if run.json:
        names = (
            "detectable_effect",
            "target",
            "alpha",
            "sd",
            "icc",
            "treated_share",
            "failed",
            "assumptions",
        )
        fields = {"design": design, "estimator": short_name(chosen), "seed": seed, **asked}
        _output.as_json(
            {
                **fields,
                **{n: getattr(found, n) for n in names},
                "by_icc": None if found.by_icc is None else found.by_icc.to_dict("records"),
                "curve": found.curve.to_dict("records"),
            }
        )
        return
    rows = [(f"Power at {number(asked['effect'])}", f"{asked['power']:.0%}")] if asked else []
    _output.facts(f"Power of {design}+{short_name(chosen)} (seed {seed})", [*found.facts(), *rows])
    curve = found.curve[::5]
    _output.say()
    _output.table(
        pd.DataFrame(
            {
                "Effect": [number(x, 3) for x in curve["effect"]],
                "Power": curve["power"].map("{:.0%}".format),
            }
        )
    )
    _output.say()
    _output.say("Assumed: " + " ".join(found.assumptions))
