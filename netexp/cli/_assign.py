"""netexp assign."""

from netexp.cli import _output
from netexp.cli._beside import Beside, balanced_against, warn_of_twins
from netexp.cli._choice import Asked
from netexp.cli._method import DesignName, EstimatorName, Limits, Settings, Ties, Timing, Variants
from netexp.cli._options import Files, NetworkFile, Reading, Report, Roster, Run, check_output
from netexp.cli._saved import Force, Out, check_free, save


def assign(
    network: NetworkFile,
    out: Out,
    *,
    design: DesignName = "auto",
    estimator: EstimatorName = None,
    force: Force = False,
    report: Report = None,
    beside: Beside = None,
    variants: Variants,
    settings: Settings,
    limits: Limits,
    timing: Timing,
    ties: Ties,
    reading: Reading,
    files: Files,
    run: Run,
) -> None:
    """Choose whom to treat and whom to measure, and save the plan."""
    check_free(out, force)
    check_output(report, "--report")
    graph = reading.read(network, files)
    seed = run.pick_seed()
    roster = Roster(graph, network, reading, files)
    asked = Asked(design, estimator, settings, ties, timing, variants)
    if beside is None:
        choice = asked.choice(roster, limits.read(roster), seed)
    else:
        choice = balanced_against(beside, asked, roster, limits.read(roster), seed)
    fitted = choice.design if choice.comparison or beside else choice.design.fit(graph)
    Z = fitted.assign(seed)
    warn_of_twins(Z, out, seed)
    record = {"network_file": network.name, **timing.recorded()}
    info = save(Z, choice, record | ({"beside": beside.name} if beside else {}), out, force, run)
    if report:
        from netexp.report import report_assignment

        rows = None if graph.is_market and not reading.units else next(roster.tables(), None)
        traits = rows and rows.traits(rows.other_columns())
        info["command"] = _output.typed[-1]
        report_assignment(
            Z, report, design=fitted, roster=traits, settings=info, warnings=_output.warned
        )
        _output.note(f"Wrote {report}.")
