"""What the tests of the readers share."""


def ties_of(network):
    return {
        (network.units[a], network.units[b])
        for a, b in zip(*network.adjacency.nonzero(), strict=True)
    }


def lines(text):
    return text.replace(" / ", "\n") + "\n"


def summary(network):
    """The units, and the ties as words: a>b runs one way, and a-b both."""
    mark = ">" if network.directed else "-"
    ties = {f"{a}{mark}{b}" for a, b in ties_of(network) if network.directed or a < b}
    return " ".join(map(str, network.units)), " ".join(sorted(ties))


def mutations(content, rng, n):
    pieces = [
        b"",
        b"\n",
        b",",
        b'"',
        b" ",
        b"[",
        b"]",
        b"<",
        b"*",
        b"%",
        b"#",
        b"-1",
        b"9" * 12,
        b"\xff",
        b"nan",
        b";",
        b"0",
    ]
    for _ in range(n):
        changed = bytearray(content)
        for _ in range(rng.integers(1, 5)):
            at = rng.integers(len(changed) + 1)
            changed[at : at + rng.choice([0, 1, 1, 3, 20, 999])] = pieces[rng.integers(len(pieces))]
        yield bytes(changed)
