import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import netexp as ne
from netexp import plots
from netexp.simulation import UganderOutcomes

NASTY = "<img src=x onerror=document.title=1>$^$"


def test_each_plot_labels_its_axes_and_returns_them(er):
    design = ne.AdaptiveWRI(random_state=0).fit(er)
    model = UganderOutcomes(er, rng=0)
    Z = design.assign(0)
    result = ne.Hajek().estimate(Z, model(Z))
    study = ne.simulate({NASTY: (design, ne.Hajek())}, er, model, n_draws=9, rng=0)
    places = pd.DataFrame({"lat": np.linspace(1, 1.1, 300), "lon": np.arange(300) % 10 / 100})
    on_map = ne.Communities().fit(ne.as_network(places, coordinates="lat,lon")).assign(0)
    in_stages = ne.Saturation().fit(er).assign(0)
    ramp = ne.Ramp(ne.Bernoulli(), (0.2, 0.5), 2).fit(er).assign(0)
    events = pd.DataFrame({"user": np.arange(1800) % 600, "day": 1 + np.arange(1800) // 600})
    events[NASTY] = np.arange(1800) % 7
    subjects = {
        "plot_map": on_map,
        "plot_distance": ne.DoseResponse().by_distance(on_map, on_map + np.arange(300) % 3),
        "plot_saturation": ne.analyze(
            in_stages, pd.DataFrame({NASTY: model(Z)}), outcomes=[NASTY]
        ).saturation,
        "plot_schedule": ramp,
        "plot_looks": ne.analyze(ramp, ne.read_log(events, ramp, time="day"), planned=4),
        "plot_over_time": ne.OverTime().path(
            ramp, ramp.schedule + np.arange(2400).reshape(4, -1) % 7
        ),
        "plot_assignment": Z,
        "plot_degrees": Z,
        "plot_surrogate": design,
        "plot_bias_variance": study,
        "plot_power": ne.power(er, n_draws=20, rng=0),
        "plot_estimate": result,
        "plot_dose": ne.DoseResponse().curve(Z, model(Z)),
        "plot_forest": ne.analyze(Z, pd.DataFrame({NASTY: model(Z)}), outcomes=[NASTY]),
        "plot_rehearsal": ne.rehearse(Z, pd.DataFrame({NASTY: model(Z)}), 0.1, 5, outcomes=NASTY),
        "plot_policy": ne.DoseResponse().by_share(Z, model(Z)),
        "plot_growth": study.summary().reset_index().assign(units=600),
    }
    assert set(subjects) == set(plots.__all__)
    for name, subject in subjects.items():
        figure, ax = plt.subplots()
        assert getattr(plots, name)(subject, ax=ax) is ax and ax.get_xlabel() and ax.has_data()
        figure.canvas.draw()
    assert tuple(plots.plot_estimate(result).lines[1].get_xdata()) == result.confidence_interval()
    assert (
        sum(len(points.get_offsets()) for points in plots.plot_assignment(Z).collections[1:]) == 200
    )
    plt.close("all")


def test_notebook_views_keep_text_as_text(write):
    network = ne.read_network(write(f"{NASTY},to\na,b\n"), header=True)
    assert "&lt;img" in network._repr_html_() and "<img" not in network._repr_html_()
    assert repr(network) == "Network(2 units, 1 undirected tie)"
    assert (
        "of 2 units treated" in repr(Z := ne.Bernoulli().fit(network).assign(0))
        and "Bernoulli" in Z._repr_html_()
    )


class Dom(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags = []
        self.text = ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def browse(tmp_path):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Chromium on the PATH")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom"
    words = [
        browser,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    words += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    return lambda page: Dom(
        subprocess.check_output([*words, Path(page).resolve().as_uri()], text=True, timeout=120)
    )


def test_reports_in_a_browser(cli, browse):
    graph = nx.relabel_nodes(nx.cycle_graph(150), lambda i: f"<b>{i}</b>")
    nx.to_pandas_edgelist(graph).set_axis([NASTY, "to"], axis=1).to_csv("ties.csv", index=False)
    pd.DataFrame({"unit": [*graph, "<script>x</script>"], NASTY: range(151)}).to_csv(
        "y.csv", index=False
    )
    cli("compare ties.csv --header --draws 10 --seed 4711 --report compare.html")
    cli("assign ties.csv --header --design awri --out trial --seed 4711 --report assign.html")
    cli("estimate trial y.csv --report estimate.html")
    for name, n_plots in {"compare": 1, "assign": 3, "estimate": 2}.items():
        page = browse(f"{name}.html")
        images = [attributes for tag, attributes in page.tags if tag == "img"]
        assert len(images) == n_plots and all(image["src"].startswith("data:") for image in images)
        assert not {"script", "b", "link", "iframe"} & {tag for tag, _ in page.tags}
        assert "4711" in page.text and "<b>" not in page.text
    assert NASTY in page.text and "<script>x</script>" not in page.text
    answer = page.text.index("Experiment result", page.text.index("@media print"))
    assert (
        "Treating everyone raises" in page.text[answer:][:80]
        and "netexp estimate trial y.csv" in page.text
    )


def test_a_plain_cluster_trial_shows_no_curve_and_names_its_strata(tmp_path):
    people = pd.DataFrame({"village": np.arange(600) % 60, "district": np.arange(600) % 5})
    design = ne.Arms(ne.Communities(strata=people["district"]), ["a", "b", "c"])
    Z = design.fit(ne.as_network(people, groups="village")).assign(0)
    assert Z.info["settings"]["design"] == "Communities(strata='<district>')"
    pair, y = Z.versus("b", "a"), np.arange(600) % 7
    result, pages = ne.DoseResponse().estimate(pair, y), []
    for curve in (None, ne.DoseResponse().curve(pair, y)):
        ne.report.report_estimate(pair, result, tmp_path / "page.html", curve=curve)
        pages.append((tmp_path / "page.html").read_text("utf-8"))
    assert "Dose and response" not in pages[1] and len(pages[1]) == len(pages[0])
