"""netexp inspect."""

from netexp.cli import _output
from netexp.cli._options import Files, NetworkFile, Reading, Run


def inspect(network: NetworkFile, *, reading: Reading, files: Files, run: Run) -> None:
    """Show how a network file is read, and what experiment it can carry."""
    import netexp as ne

    graph = reading.read(network, files)
    inspection = ne.inspect_network(graph, rng=run.seed or 0)
    if not run.json:
        _output.facts(network.name, inspection.facts())
    _output.warning(*inspection.warnings)
    if run.json:
        _output.as_json(
            {
                "units": graph.n_units,
                "ties": graph.n_ties,
                "kind": graph.kind,
                "within": graph.within,
                "directed": graph.directed,
                "mean_degree": graph.in_degree.mean(),
                "max_degree": graph.in_degree.max(),
                "components": inspection.n_components,
                "largest_component": inspection.largest_component,
                "without_ties": inspection.n_without_ties,
                "hubs": [
                    {"unit": unit, "affects": reach} for unit, reach in inspection.hubs.items()
                ],
                "weight": inspection.weight,
                "expected_isolated": inspection.expected_isolated,
                "rarely_measured_share": len(inspection.rarely_measured) / graph.n_units,
                "notes": graph.notes,
            }
        )
