"""The studies use the workbench alone, and some take a user's table."""

import ast
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vra_lib
from tests.notebook_code import run_as_script
from vra_lib import InputError, models, workbench
from vra_lib.reporting.catalogue import Report
from vra_lib.reporting.notebook_settings import check_settings, default_settings
from vra_lib.workbench import Subject

ROOT = Path(__file__).parents[2]
AREAS = ROOT / "tests" / "reference" / "areas_500_equal_weights.csv"
STUDIES = sorted((ROOT / "notebooks").glob("*.py"))
PUBLIC = {
    "vra_lib": {*vra_lib.__all__, "DEFAULT_SEED", "models", "workbench"},
    "vra_lib.models": set(models.__all__),
    "vra_lib.workbench": set(workbench.__all__),
}


def inner_names(source):
    """Return what a source takes from the package, by import or as an attribute, that is not public."""
    taken = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            taken += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            taken += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and "(" not in ast.unparse(node):
            taken.append(ast.unparse(node))
    public = tuple(f"{module}.{name}." for module, names in PUBLIC.items() for name in names)
    public = tuple(prefix for prefix in public if prefix.removesuffix(".") not in PUBLIC)
    ours = {name for name in taken if name.startswith("vra_lib.") and name not in PUBLIC}
    return sorted(name for name in ours if not f"{name}.".startswith(public))


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_a_study_imports_only_the_verbs_the_models_and_the_workbench(path):
    assert inner_names(path.read_text("utf-8")) == []


@pytest.mark.parametrize(
    "source",
    [
        "from vra_lib.studies import gaps",
        "from vra_lib import studies",
        "import vra_lib.reporting.tables as tables",
        "from vra_lib.models.registry import MODEL_CLASSES",
        "def later():\n    from vra_lib.workbench.subject import classes",
        "import vra_lib\nvra_lib.studies.gaps.TOTAL",
    ],
)
def test_every_way_into_an_inner_module_is_seen(source):
    assert inner_names(source)


def test_the_reference_names_every_object_and_every_method_has_a_docstring():
    reference = (ROOT / "docs" / "reference" / "workbench.md").read_text("utf-8")
    for name in workbench.__all__:
        assert f"`{name}`" in reference
        value = getattr(workbench, name)
        if inspect.isclass(value):
            for member, _ in inspect.getmembers(value, inspect.isroutine):
                assert member.startswith("_") or inspect.getdoc(getattr(value, member)), (name, member)


@pytest.fixture(scope="module")
def areas_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "mine.csv"
    pd.read_csv(AREAS)[::3].to_csv(path, index=False)  # the rows are in order of sample size
    return str(path)


@pytest.mark.parametrize(
    ("study", "finding"),
    [
        ("minsamp", "The effect of minsamp 3 cannot be tested."),
        ("independence", "This table has no replicate totals"),
        ("covariate_screening", "x2 (Limited-English)"),
        pytest.param("model_classes", "has the lowest AIC", marks=pytest.mark.notebooks),
    ],
)
def test_a_study_takes_a_table_without_a_run_and_prints_text(study, finding, areas_file, capsys, monkeypatch):
    monkeypatch.setattr(vra_lib, "run", None, raising=False)
    made = run_as_script(study, areas_file=areas_file, lep_covariates="x2, x3")
    assert made["subject"].covariates == {"cit": [], "lep": ["x2", "x3"], "ill": []}
    text = " ".join(capsys.readouterr().out.split())
    assert text.startswith("This page studies your table") and finding in text and "Executed with Python" in text
    assert not re.search(r"text/html|</\w+>|base64|\bnan\b", text)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lep_covariates": "x1"}, "needs areas_file too"),
        ({"areas_file": str(AREAS), "ill_covariates": "x1,x9"}, "has no column x9"),
        ({"areas_file": str(AREAS.with_name("areas_3309.mln-d.csv"))}, "has no columns area"),
    ],
)
def test_a_faulty_table_is_refused_before_the_notebook_starts(settings, message):
    with pytest.raises(InputError, match=message):
        check_settings("minsamp", settings, default_settings(Report("minsamp").source))


@pytest.mark.notebooks
@pytest.mark.xdist_group("pymc")
def test_a_users_pymc_model_is_sampled_from_its_known_posterior(areas_file):
    import pymc as pm

    subject = Subject.from_table(areas_file)
    trials, successes = subject.counts[:-1, 0].sum(axis=1), subject.counts[1:, 0].sum(axis=1)
    with pm.Model(coords={"stage": ["cit", "lep", "ill"], "area": range(2)}) as model:
        pooled = pm.Uniform("pooled", dims="stage")
        pm.Potential("likelihood", pm.math.sum(successes * np.log(pooled) + (trials - successes) * np.log(1 - pooled)))
    with pytest.raises(InputError, match="must record"):
        subject.sample(model)
    with model:
        pm.Deterministic("rate", pooled[:, None] * np.ones(2), dims=("stage", "area"))
    chains, exact = subject.sample(model), stats.beta(successes + 1, trials - successes + 1)
    assert chains.converged and list(chains.parameters["term"]) == ["pooled[cit]", "pooled[lep]", "pooled[ill]"]
    assert (np.abs(chains.rates.mean(axis=0) - exact.mean()) < 0.1 * exact.std()).all()
    np.testing.assert_allclose(chains.parameters["se"], exact.std(), rtol=0.1)


@pytest.mark.slow
@pytest.mark.xdist_group("pymc")
def test_the_pymc_model_in_the_study_has_the_librarys_posterior(areas_file):
    made = run_as_script("model_classes", areas_file=areas_file, lep_covariates="x2, x3", nuts=True)
    assert made["chains"].converged and made["fits"]["mln-f-bayes"].posterior and made["moves"].max() < 0.15
