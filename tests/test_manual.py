"""Every example, and every block of code in the README and the docs, is run here."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import typer
from test_docstrings import PUBLIC

from netexp.cli._app import app
from netexp.simulation import make_network

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)
UNEXPLAINED_WARNING = re.compile(r"Warning: (?!Dropped missing|The total effect rests on extra)")
SCHEDULER = "tcp://SCHEDULER:8786"


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_examples(path, tmp_path, request):
    words = (
        [request.getfixturevalue("data")]
        if path.stem in ("insurance", "field_trials", "progresa")
        else []
    )
    printed = subprocess.check_output(
        [sys.executable, path, *words], cwd=tmp_path, env=os.environ | {"MPLBACKEND": "Agg"}
    )
    assert printed or any(tmp_path.iterdir())


def write_the_readers_files():
    """What a page may assume that its reader has."""
    network = make_network("RG", 400, rng=0)
    rng = np.random.default_rng(0)
    nx.to_pandas_edgelist(nx.from_scipy_sparse_array(network.adjacency)).to_csv(
        "friends.csv", index=False
    )
    people = pd.DataFrame({"unit": network.units, "age": rng.integers(18, 80, 400)})
    more = {"treated": rng.integers(2, size=400), "village": people.index % 30}
    people.assign(**more).to_csv("people.csv", index=False)
    outcome, spend, clicks, views = rng.gamma(5, size=(4, 400))
    metrics = {"outcome": outcome, "spend": spend, "clicks": clicks, "views": views}
    outcomes = people[["unit"]].assign(**metrics, country=rng.choice(["FR", "KE"], 400))
    outcomes.to_csv("outcomes.csv", index=False)
    write_places_and_orders(people, rng)


def write_places_and_orders(people, rng):
    where = {"lat": rng.normal(0.3, 0.01, 400), "lon": rng.normal(32, 0.01, 400)}
    people.assign(**where).to_csv("homes.csv", index=False)
    seller = rng.integers(400, size=6000)
    buyer = seller * 3 + rng.integers(12, size=6000)
    pd.DataFrame({"seller": seller, "buyer": buyer}).to_csv("orders.csv", index=False)
    at = pd.Timestamp("2026-02-15") + pd.to_timedelta(rng.integers(42 * 24, size=20_000), "h")
    events = {"user": rng.integers(400, size=20_000), "at": at, "spend": rng.gamma(5, size=20_000)}
    pd.DataFrame(events).to_parquet("events.parquet")


def check_set_up(words):
    """Commands that install, serve or take minutes: .ci/run runs the first kind for real."""
    if words[0] == "make":
        subprocess.run(["make", "--dry-run", *words[1:]], cwd=ROOT, check=True, capture_output=True)
    elif words[0] == "python" and words[1] != "-m":
        assert (ROOT / words[1]).is_file()
    elif words[0] == "dask":
        subprocess.run([sys.executable, "-m", *words, "--help"], check=True, capture_output=True)
    elif words[:2] == ["pip", "install"]:
        assert words[2][0] == "." or "git+" in words[2]  # the name on PyPI is someone else's
    else:
        assert words[:2] == ["netexp", "reproduce"], f"nothing runs {words}"  # see test_cli
        typer.main.get_command(app).commands["reproduce"].make_context("reproduce", words[2:])


@pytest.mark.parametrize(
    "page",
    [
        page if page.stem == "README" else pytest.param(page, marks=pytest.mark.slow)
        for page in PAGES
    ],
    ids=lambda path: path.stem,
)
def test_code_blocks(page, cli, request, roughly):
    write_the_readers_files()
    text = page.read_text("utf-8")
    names = {}
    if SCHEDULER in text:
        text = text.replace(SCHEDULER, request.getfixturevalue("client").scheduler.address)
    blocks = BLOCK.findall(text)
    assert 2 * len(blocks) == text.count("```")
    for language, code in blocks:
        assert language in ("python", "sh", "text")
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in code.replace("\\\n", "").splitlines() if language == "sh" else ():
            words = shlex.split(line, comments=True)
            if words[:1] == ["netexp"] and words[1] != "reproduce":
                if words[1] in ("power", "compare"):
                    cli(*words[1:], "--draws 20")
                else:
                    assert not UNEXPLAINED_WARNING.search(cli(*words[1:]).output), line
            elif words:
                check_set_up(words)
    plt.close("all")


def test_the_reference_lists_every_name_and_option():
    api, commands = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "commands.md")
    )
    assert not [name for name in PUBLIC if f"::: netexp.{name}\n" not in api]
    flags = {
        flag
        for command in typer.main.get_command(app).commands.values()
        for option in command.params
        for flag in (*option.opts, *option.secondary_opts)
        if flag.startswith("--")
    }
    assert set(re.findall(r"--[a-z][a-z-]*", commands)) - {"--help", "--version"} == flags
