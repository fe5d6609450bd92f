import pytest
import yaml

from vra_lib import InputError
from vra_lib.data.groups import all_groups
from vra_lib.runs.parameters import load_parameters
from vra_lib.support.resources import bundled


def test_a_file_changes_only_what_it_names_and_its_rules_come_first():
    default, changed = load_parameters(), load_parameters(bundled("params") / "example.yaml")
    assert dict(changed.thresholds) == {"percent": 4, "count": 7500, "national_illiteracy": 1.31}
    assert changed.jurisdiction.rules[1:] == default.jurisdiction.rules
    assert changed.jurisdiction.choose("lep", "vietnamese", "", {}).lep == ("no_college", "poverty")


@pytest.mark.parametrize("size", [1, 1e6])
def test_the_papers_list_makes_its_21_groups_bayesian_whatever_their_size(size):
    rules = load_parameters(bundled("params") / "paper_bayesian_groups.yaml").jurisdiction
    models = [rules.model_class({"areas": size, "vot": size}, lmg) for lmg in all_groups()]
    in_section_e2 = [1, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 15, 16, 27, 44, 45, 56, 63, 64, 72, 73]
    assert [number for number, model in enumerate(models, start=1) if model == "mln-f-bayes"] == in_section_e2


def test_conditions_given_beside_a_list_of_groups_hold_too():
    rules = load_parameters({"jurisdiction": {"large_groups": {"groups": ["Hmong"], "when": ["areas > 5"]}}})
    assert [rules.jurisdiction.model_class({"areas": n}, "hmong") for n in (5, 6)] == ["mln-d", "mln-f-bayes"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_stated_illiteracy_rate_is_not_replaced_by_a_computed_one(encoding, tmp_path):
    (tmp_path / "p.yaml").write_text("# Doña Ana\r\nthresholds: {national_illiteracy: 2}\r\n", encoding=encoding)
    assert not load_parameters(tmp_path / "p.yaml").national_illiteracy_from_input


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("threshold: {percent: 4}", "threshold: no such parameter. Did you mean 'thresholds'"),
        ("thresholds: {percent: 500}", "thresholds > percent: input should be less than or equal to 100"),
        (
            "aia: {rules: [{name: a, lep: [povety]}]}",
            "item 1 > lep: 'povety' is not a covariate. Did you mean 'poverty'",
        ),
        ("aia: {rules: [{name: a, groups: [navaho]}]}", "Did you mean 'navajo'"),
        ("aia: {rules: [{name: a, when: [areas = 3]}]}", "is not a condition"),
        ("jurisdiction: {groups: [hmong]}", "It belongs under jurisdiction > rules, or under jurisdiction > large_gr"),
        ("bayes: {minsamp: 3}", "bayes > minsamp: no such parameter. It belongs at the top level"),
        ("bayes: {percnt: 3}", "The names here are sampler, prior, effective_draws"),
        ("aia: {large_groups: {model: dm}}", "large_groups: needs 'groups' or 'when'"),
        ("aia: {rules: [{name: a, lep: [n_200_up]}]}", "Did you mean 'n_201_up'"),
        ("aia: {rules: [{name: a, lep: ['n_1_to_4:povety']}]}", "Did you mean 'poverty'"),
        ("aia: {rules: [{name: a, lep: ['west:poverty']}]}", "must start with a class of sample size"),
        ("thresholds: [", "line 1: not valid YAML"),
        ("", "holds no parameters"),
    ],
)
def test_mistakes_are_named(text, message, tmp_path):
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_parameters(tmp_path / "p.yaml")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_keeps_its_letters_in_any_encoding(encoding, tmp_path):
    text, notices = "jurisdiction:\n  rules:\n    - {name: Doña Ana, lep: [no_college]}\n", set()
    (tmp_path / "p.yaml").write_bytes(text.encode(encoding))
    assert load_parameters(tmp_path / "p.yaml", notices=notices).jurisdiction.rules[0].name == "Doña Ana"
    assert len(notices) == (encoding == "cp1252")


def test_a_name_given_twice_draws_a_warning(tmp_path):
    (tmp_path / "p.yaml").write_text("thresholds:\n  percent: 4\nthresholds:\n  count: 7500\n")
    load_parameters(tmp_path / "p.yaml", notices=(notices := set()))
    assert "line 1: thresholds is given again further down" in notices.pop()


def rule_file(name, **more):
    return yaml.safe_dump({"jurisdiction": {"rules": [{"name": name, "lep": []}]}, **more})


def test_a_file_is_laid_over_those_that_it_includes(tmp_path):
    (tmp_path / "rules").mkdir()
    (tmp_path / "rules" / "a.yaml").write_text(rule_file("a", minsamp=2, thresholds={"national_illiteracy": 2}))
    (tmp_path / "rules" / "b.yaml").write_text(rule_file("b", minsamp=3, thresholds={"percent": 4}, include="a.yaml"))
    (tmp_path / "mine.yaml").write_text(
        rule_file("mine", thresholds={"percent": 3}, include=["rules/*.yaml", "*.yaml"])
    )
    with pytest.raises(InputError, match=r"there is no file .*\*\.yaml"):  # the last pattern has only itself to match
        load_parameters(tmp_path / "mine.yaml")
    (tmp_path / "mine.yaml").write_text(rule_file("mine", thresholds={"percent": 3}, include=["rules/*.yaml"]))
    parameters = load_parameters(tmp_path / "mine.yaml")
    assert parameters.jurisdiction.rules[3:] == load_parameters().jurisdiction.rules
    assert [rule.name for rule in parameters.jurisdiction.rules[:3]] == ["mine", "b", "a"]
    assert (parameters.minsamp, parameters.thresholds.percent, parameters.thresholds.national_illiteracy) == (3, 3, 2)
    assert not parameters.national_illiteracy_from_input
    assert load_parameters({"include": tmp_path / "mine.yaml"}) == parameters


@pytest.mark.parametrize(
    ("mine", "other", "words"),
    [
        ("include: other.yaml", "minsampp: 2", "other.yaml, minsampp: no such parameter"),
        ("include: other.yaml\nminsamp: x", "minsamp: 2", "mine.yaml, minsamp"),
        ("include: other.yaml", "include: mine.yaml", "other.yaml, include: .*mine.yaml leads back"),
        ("include: [absent.yaml]", "", "mine.yaml, include: there is no file .*absent.yaml"),
        ("include: {a: b}", "", "takes a file's name"),
        ("includes: other.yaml", "", "Did you mean 'include'"),
    ],
)
def test_a_fault_among_included_files_names_its_own_file(tmp_path, mine, other, words):
    (tmp_path / "mine.yaml").write_text(mine)
    (tmp_path / "other.yaml").write_text(other)
    with pytest.raises(InputError, match=words):
        load_parameters(tmp_path / "mine.yaml")
