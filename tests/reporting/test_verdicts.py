"""The front page's words for a group's verdict."""

import sys
from types import SimpleNamespace

from vra_lib.reporting.verdicts import answer_label, verdict_label


def test_a_group_is_labelled_with_its_verdict_or_with_why_it_has_none():
    run = SimpleNamespace(verdicts={"thai": {"verdict": "care"}, "hmong": {"error": "ZeroDivisionError"}})
    labels = [verdict_label(run, lmg) for lmg in ("thai", "hmong", "korean")]
    assert labels == ["Read with care", "Checks failed to run", "Not checked"]


def test_a_verdict_that_a_release_stored_has_no_answers():
    run = SimpleNamespace(verdicts={"thai": {"verdict": "care"}, "hmong": {"sample": "care", "fit": "untested"}})
    assert [answer_label(run, lmg, "fit") for lmg in ("thai", "hmong", "korean")] == [None, "Cannot tell", None]


def test_a_run_without_verdicts_needs_no_studies(monkeypatch):
    monkeypatch.setitem(sys.modules, "vra_lib.studies.dossier.checks", None)  # importing it now fails
    assert verdict_label(SimpleNamespace(verdicts={}), "thai") == "Not checked"
