"""A user's program passes mypy --strict, which finds each slip in it."""

import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import netexp as ne
from netexp.simulation import mse_scorer


class Half(ne.BaseDesign):
    def draw(self, rng: np.random.Generator) -> ne.Draw:
        return ne.Draw(rng.permutation(self.network_.n_units) % 2)


network: ne.Network = ne.simulation.make_network("RG", 400, rng=0)
design = ne.AdaptiveWRI(random_state=0).set_params(n_jobs=1).fit(network)
Z: ne.Assignment = design.assign(0)
effect: float = ne.DoseResponse().estimate(Z, np.ones(400), accept=["dropped"]).effect
ne.Bernoulli({"north": 0.3}), ne.Bernoulli("observed"), mse_scorer(lambda z: z)

# Under --strict, a slip that is not found makes its comment an error.
ne.AdaptiveWri()  # type: ignore[attr-defined]
design.asign(0)  # type: ignore[attr-defined]
ne.Bernoulli(p="half")  # type: ignore[arg-type]
ne.DoseResponse().estimate(Z, Z).efect  # type: ignore[attr-defined]
ne.DoseResponse().estimat(Z, Z)  # type: ignore[attr-defined]
ne.analyze(Z, "y.csv", level="95%")  # type: ignore[arg-type]
"""


@pytest.mark.slow
def test_a_strict_checker_accepts_a_program_and_finds_its_slips(tmp_path):
    (tmp_path / "program.py").write_text("import numpy as np" + PROGRAM)
    words = "--strict", "--config-file=", "--follow-imports=silent", tmp_path / "program.py"
    root = Path(__file__).parents[1]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *words], cwd=root, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
