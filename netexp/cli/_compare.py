"""netexp compare."""

import shlex
from typing import Annotated, Any

from netexp.cli import _output
from netexp.cli._method import Limits, Settings, Ties, Timing, Variants
from netexp.cli._options import (
    Files,
    NetworkFile,
    Period,
    Reading,
    Report,
    Roster,
    Run,
    as_flags,
    check_output,
    option,
)
from netexp.cli._past import Past, schedule_fields, show_schedules


def compare(
    network: NetworkFile,
    *,
    past: Past,
    period: Period = None,
    draws: Annotated[int, option("--draws", "The most draws for a method.", "N", min=10)] = 400,
    report: Report = None,
    clusters: Annotated[
        str | None,
        option("--clusters", "A file of your own clusters, as one more candidate.", "FILE"),
    ] = None,
    cluster_column: Annotated[
        str | None, option("--cluster-column", "That file's column of labels.", "COLUMN")
    ] = None,
    variants: Variants,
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
    roster = Roster(graph, network, reading, files)
    given = limits.read(roster) | ties.given() | variants.given()
    given["baseline"] = past.read(roster, period)
    given["clusters"] = Settings(clusters=clusters, cluster_column=cluster_column).own_clusters(
        roster
    )
    comparison = ne.compare(graph, lift=past.lift, n_draws=draws, rng=run.pick_seed(), **given)
    settings: dict[str, Any] = dict(comparison.settings)
    if settings.get("clusters") == "own":
        settings |= {"clusters": clusters, "cluster_column": cluster_column}
    words = ["netexp", "assign", str(network), *as_flags(reading, files), "--out", "trial"]
    words += ["--design", comparison.design, *as_flags(Settings(**settings), variants, limits)]
    words += as_flags(ties) if "weighted" in comparison.best[-1].get_params() else []
    schedule = comparison.schedules.flags if comparison.schedules else []
    words += (
        [*schedule, *as_flags(Timing(period=period))]
        if schedule
        else ["--estimator", comparison.estimator]
    )
    command = shlex.join([*words, "--seed", str(comparison.seed)])
    _output.warning(*comparison.warnings)
    if report:
        from netexp.report import report_comparison

        settings = {
            "network file": network.name,
            "draws": draws,
            "baseline": past.baseline and past.baseline.name,
        }
        report_comparison(
            comparison, report, command=command, settings=settings, warnings=_output.warned
        )
        _output.note(f"Wrote {report}.")
    if run.json:
        fields = {
            name: getattr(comparison, name)
            for name in ("design", "estimator", "settings", "assumptions", "seed")
        }
        _output.as_json(
            {
                **fields,
                "methods": comparison.methods.reset_index().to_dict("records"),
                "command": command,
                **schedule_fields(comparison.schedules),
            }
        )
        return
    show_schedules(comparison.schedules)
    _output.heading(f"Methods for {network.name}, best first (seed {comparison.seed})")
    _output.table(comparison.ranking())
    for paragraph in (LEGEND, "Assumed: " + " ".join(comparison.assumptions)):
        _output.say()
        _output.say(paragraph)
    _output.say()
    _output.heading("Next")
    _output.say(f"  {command}", wrap=False)
