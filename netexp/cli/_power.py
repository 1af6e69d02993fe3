"""netexp power."""

from pathlib import Path
from typing import Annotated

from netexp._support.display import number
from netexp._support.methods import short_name
from netexp.cli import _output
from netexp.cli._choice import Asked
from netexp.cli._method import DesignName, EstimatorName, Limits, Settings, Ties, Timing, Variants
from netexp.cli._options import Files, NetworkFile, Reading, Roster, Run, check_output, option
from netexp.cli._past import Past, schedule_fields, show_schedules


def power(
    network: NetworkFile,
    *,
    sd: Annotated[
        float | None, option("--sd", "The outcome's standard deviation; by default 1.", "X")
    ] = None,
    past: Past,
    take_up: Annotated[
        float, option("--take-up", "The share of the treated who take it up.", "X")
    ] = 1.0,
    attrition: Annotated[
        float, option("--attrition", "The share of outcomes that are lost.", "X")
    ] = 0.0,
    correlation: Annotated[
        float, option("--correlation", "Of a baseline survey with the outcome.", "X")
    ] = 0.0,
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
    design: DesignName = "auto",
    estimator: EstimatorName = None,
    variants: Variants,
    settings: Settings,
    limits: Limits,
    timing: Timing,
    ties: Ties,
    reading: Reading,
    files: Files,
    run: Run,
) -> None:
    """Find the smallest effect that an experiment on your network can detect."""
    import pandas as pd

    import netexp as ne

    check_output(plot, "--plot", (".png", ".svg", ".pdf"))
    graph = reading.read(network, files)
    seed = run.pick_seed()
    roster = Roster(graph, network, reading, files)
    baseline = past.read(roster, timing.period)
    method = Asked(
        design, estimator, settings, ties, timing, variants, replayed=past.time is not None
    )
    design, model, chosen, _ = method.choice(
        roster, limits.read(roster), seed, None if past.time else baseline
    )
    analysis = ne.power(
        graph,
        (model, chosen),
        sd=sd,
        icc=icc,
        baseline=baseline,
        take_up=take_up,
        attrition=attrition,
        correlation=correlation,
        lift=past.lift,
        planned=timing.planned,
        target=target_power,
        alpha=alpha,
        n_draws=draws,
        rng=seed,
    )
    asked = {} if effect is None else {"effect": effect, "power": analysis.power_at(effect)}
    stops = {}
    if analysis.planned:
        stops["expected_stop"] = analysis.expected_stop(
            analysis.detectable_effect if effect is None else effect
        )
    _output.warning(*analysis.warnings)
    if plot:
        from netexp.plots import new_figure, save_figure

        figure = new_figure(6.8, 4)
        ne.plots.plot_power(analysis, ax=figure.subplots())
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
            "detectable_direct",
            "detectable_spillover",
            "suggested_levels",
        )
        fields = {"design": design, "estimator": short_name(chosen), "seed": seed, **asked, **stops}
        _output.as_json(
            {
                **fields,
                **{n: getattr(analysis, n) for n in names},
                "by_icc": None if analysis.by_icc is None else analysis.by_icc.to_dict("records"),
                "by_contrast": None
                if analysis.by_contrast is None
                else analysis.by_contrast.to_dict("records"),
                "curve": analysis.curve.to_dict("records"),
                **schedule_fields(analysis.schedules),
            }
        )
        return
    rows = [(f"Power at {number(asked['effect'])}", f"{asked['power']:.0%}")] if asked else []
    if asked and stops:
        rows.append(
            ("Expected stop there", f"period {stops['expected_stop']:.0f} of {analysis.planned}")
        )
    show_schedules(analysis.schedules)
    title = design if analysis.by_contrast is not None else f"{design}+{short_name(chosen)}"
    title += ", held, without the past" * (analysis.schedules is not None)
    _output.facts(f"Power of {title} (seed {seed})", [*analysis.facts(), *rows])
    curve = analysis.curve[::5]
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
    _output.say("Assumed: " + " ".join(analysis.assumptions))
