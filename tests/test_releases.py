"""Programs and plans from every release keep working. The records are never rewritten."""

import json

import numpy as np
import pytest
import release

import netexp as ne

RENAMED = {"X": "graph"}  # the new name has the place, and the old one stays as a keyword
# No page of the manual used these. `Law.redraws` took the place of the first three.
REMOVED = {"Law.alike", "Law.n_sampled", "Law.sample", "Network.other_sums"}
NEW_DEFAULTS = {("assign", "--design"): "auto", ("power", "--design"): "auto"}  # in upgrading.md
UPGRADED = {"assign ties.csv --out trial": "assign ties.csv --out trial --design awri"}
FOLDERS = sorted(release.RELEASES.iterdir())
each_release = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)


def recorded(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


each_draw = pytest.mark.parametrize(
    ("folder", "draw"),
    [
        pytest.param(folder, draw, id=f"{folder.name}-{draw['plan']}")
        for folder in FOLDERS
        for draw in recorded(folder, "draws")
    ],
)


def breaks(old, new):
    """How a call that fitted the old arguments could fail, or change its meaning, now."""
    now = {name: (at, kind, default) for at, (name, kind, default) in enumerate(new)}
    found = []
    for place, (name, kind, default) in enumerate(old):
        if kind == "VAR_KEYWORD":  # scikit-learn's routing, of which netexp takes none
            continue
        if name not in now:
            found.append(f"{name} is gone")
            continue
        at, new_kind, new_default = now.pop(name)
        if (heir := RENAMED.get(name)) in now and new_kind == "KEYWORD_ONLY":
            at, new_kind, _ = now.pop(heir)
        if kind.startswith("POSITIONAL") and (at, new_kind) != (place, kind):
            found.append(f"{name} has moved")
        if default is not None and new_default != default:
            found.append(f"{name} has another default")
    required = [k for k, (_, kind, default) in now.items() if not (default or "VAR" in kind)]
    return found + [f"{name} is new and required" for name in required]


def test_breaks_are_seen():
    old = release.arguments(lambda a, b=1, *, c=2: None)
    assert not breaks(old, release.arguments(lambda a, b=1, d=0, *, c=2, e=3: None))
    for new in (
        lambda a, b=1: None,
        lambda a, d=0, b=1, *, c=2: None,
        lambda a, b=1, *, c=3: None,
        lambda a, b=1, *, c=2, e: None,
    ):
        assert breaks(old, release.arguments(new))
    old = release.arguments(lambda X: None)
    assert breaks(old, release.arguments(lambda graph: None))
    assert not breaks(old, release.arguments(lambda graph=None, *, X=None: None))


@each_release
def test_methods_that_were_inherited_keep_their_arguments(folder):
    """Where we have written our own since. What other packages change is not ours to hold."""
    old = recorded(folder, "inherited")
    ours = release.names()
    found = {name: breaks(old[name], ours[name] or []) for name in old.keys() & ours.keys()}
    assert not {name: problems for name, problems in found.items() if problems}


@each_release
def test_names_and_arguments(folder):
    old = recorded(folder, "names")
    old = {name: old[name] for name in old if name.removeprefix("netexp.") not in REMOVED}
    new = release.names()
    assert not old.keys() - new.keys()
    found = {name: breaks(old[name], new[name] or []) for name in old if old[name] is not None}
    assert not {name: problems for name, problems in found.items() if problems}


@each_release
def test_flags(folder):
    new = release.flags()
    for command, old in recorded(folder, "flags").items():
        now = new[command]["options"]
        assert new[command]["arguments"] == old["arguments"]
        assert not old["options"].keys() - now.keys()
        defaults = {f: NEW_DEFAULTS.get((command, f), was) for f, was in old["options"].items()}
        assert all(now[f] == was for f, was in defaults.items() if was != "required")
        assert all(old["options"].get(f) == "required" for f in now if now[f] == "required")


@pytest.mark.slow
def test_json_fields(monkeypatch, roughly):
    monkeypatch.setattr("netexp.cli._reproduce._draw", lambda *_: None)  # test_cli draws them
    records = [recorded(folder, "fields") for folder in FOLDERS]
    records = [{UPGRADED.get(line, line): old[line] for line in old} for old in records]
    new = release.json_fields(dict.fromkeys(line for old in records for line in old))
    for old in records:
        assert not {line: lost for line in old if (lost := set(old[line]) - set(new[line]))}


@each_draw
def test_a_seed_gives_the_same_assignment(folder, draw):
    assert release.table(release.assign(**draw["how"])) == draw["table"]


@each_draw
def test_a_plan_gives_the_same_estimates(folder, draw, monkeypatch):
    Z = ne.load_assignment(folder / f"{draw['plan']}.netexp")
    assert release.table(Z) == draw["table"]
    fresh = release.estimates(release.assign(**draw["how"]), draw["estimates"])
    for name in ("default_rng", "Generator"):  # numpy may change their streams
        monkeypatch.setattr(np.random, name, None)
    found = release.estimates(Z, draw["estimates"])
    assert found.keys() == draw["estimates"].keys()
    for name, recorded_figures in draw["estimates"].items():
        # The regression is not held to an old release's figure, but the plan must lose nothing.
        expected = fresh[name] if release.may_improve(name, Z) else recorded_figures
        assert np.isfinite(found[name][0])
        np.testing.assert_allclose(found[name], expected, rtol=1e-9, err_msg=name)
