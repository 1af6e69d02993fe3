"""netexp inspect."""

from netexp.cli import _output
from netexp.cli._options import Files, NetworkFile, Reading, Run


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
                "kind": graph.kind,
                "within": getattr(graph, "within", None),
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
