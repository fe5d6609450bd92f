"""Screen the groups of a size class together, as the paper did to choose its rules (Slud et al., 3.6 to 3.6.3)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from vra_lib.data.geography.kinds import AIA
from vra_lib.estimation.rules import POOLED, Rule, group_facts
from vra_lib.models.results import STAGES
from vra_lib.runs.parameters import load_parameters
from vra_lib.runs.run_folder import Run
from vra_lib.studies import screening
from vra_lib.studies.subject import Subject, in_region
from vra_lib.support.notices import Notice, Step

#: The classes of 3.6.2. A group is in the first that it matches.
_CLASSES = (
    Rule(name="large Asian groups", family="asian", when=("areas > 2000",)),
    Rule(name="medium Asian groups", family="asian", when=("areas > 600", "vot > 75000")),
    Rule(name="small Asian groups", family="asian"),
    Rule(name="Hispanic regions", family="hispanic"),
    Rule(name="large AIAN groups", family="aian", when=("areas > 500",)),
    Rule(name="small AIAN groups", family="aian"),
)
#: Section 3.6 calls a covariate strongly significant above these values of |z|.
_STRONG_Z = 4
_STRONG_Z_IN_AIAS = 3

#: A row of :attr:`ClassScreen.scores`: the group, the stage, the covariate and its z.
_Score = tuple[str, str, str, float | None]


@dataclass(frozen=True)
class Member:
    """A group of a class, or a region of one, with the ``stages`` at which the paper allows it covariates."""

    subject: Subject
    stages: tuple[str, ...]

    @property
    def name(self) -> str:
        """The group's name, with any region."""
        return label(self.subject)


@dataclass(frozen=True)
class ClassScreen:
    """What screening found in each group of a class.

    Attributes
    ----------
    members
        All of the class, screened or not.
    scores
        For each screened ``group``, ``stage`` and offered ``term``, its Wald ``z`` in the second pass. That is NaN
        if the term was dropped before then.
    critical
        A covariate passes if its z is further than this from 0.
    notes
        The groups that were not screened, and the fits that took a fallback.
    """

    name: str
    geography: str
    members: Sequence[Member]
    scores: pd.DataFrame
    critical: float
    notes: Sequence[Notice]

    @property
    def strong(self) -> float:
        """The z above which section 3.6 calls a covariate strongly significant."""
        return _STRONG_Z_IN_AIAS if self.geography == AIA else _STRONG_Z

    def tally(self, share: float) -> pd.DataFrame:
        """Count the groups where a covariate was ``tried``, ``passed`` and was ``strong``.

        It is ``chosen`` if it passed in more than ``share`` of the ``groups`` that were screened at its stage. Rows
        are in order of stage, and within a stage the covariate that passed most often is first.
        """
        absolute_z = self.scores["z"].abs()
        marked = self.scores.assign(tried=1, passed=absolute_z > self.critical, strong=absolute_z > self.strong)
        counts = marked.groupby(["stage", "term"])[["tried", "passed", "strong"]].sum().reset_index()
        groups_by_stage = self.scores.groupby("stage")["group"].nunique()
        counts["groups"] = counts["stage"].map(groups_by_stage)
        counts["chosen"] = counts["passed"] > share * counts["groups"]
        counts = counts.sort_values(["passed", "strong"], ascending=False, kind="stable")
        return counts.sort_values("stage", key=lambda stages: stages.map(STAGES.index), kind="stable")

    def parameter_file(self, share: float) -> str:
        """Return YAML that gives the class its chosen covariates. A stage that was not screened keeps its rules."""
        rules = []
        for stage, stage_tally in self.tally(share).groupby("stage", sort=False):
            group_keys = [member.subject.group.key for member in self.members if stage in member.stages]
            rule: dict[str, object] = {
                "name": f"screened for {self.name}",
                "groups": list(dict.fromkeys(group_keys)),  # a group with regions is a member once for each
                stage: list(stage_tally.loc[stage_tally["chosen"], "term"]),
            }
            if self.geography == AIA:
                # Section 3.6.3 goes back to an intercept where a group's own coefficient is not significant.
                rule["require_significance"] = True
            rules.append(rule)
        return screening.rules_file(self.geography, rules)


def label(subject: Subject) -> str:
    """Return the name of a subject's group, with any region."""
    if subject.region:
        return f"{subject.group.name}, {subject.region.title()}"
    return subject.group.name


def class_name(subject: Subject) -> str:
    """Name a subject's size class. In AIAs, the paper screened all the groups together."""
    if subject.table.geography == AIA:
        return "AIAN groups in AIAs"
    facts = group_facts(subject.table)
    return next(rule.name for rule in _CLASSES if rule.matches(subject.group.key, subject.region, facts))


def classmates(run: Run, subject: Subject) -> list[Member]:
    """Return the run's groups in the subject's class, itself included, largest sample first."""
    subjects_class = class_name(subject)
    in_class = [relative for relative in _family(run, subject) if class_name(relative) == subjects_class]
    in_class.sort(key=lambda classmate: classmate.areas["n"].sum(), reverse=True)

    papers_rules = load_parameters().for_geography(subject.table.geography)
    members = []
    for classmate in in_class:
        facts = group_facts(classmate.table)
        stages = []
        for stage in STAGES:
            rule = papers_rules.choose(stage, classmate.group.key, classmate.region, facts)
            # Where a rate is extreme or a sample tiny, the paper settles on no covariates before any screening.
            if getattr(rule, stage) not in (POOLED, ()):
                stages.append(stage)
        members.append(Member(classmate, tuple(stages)))
    return members


def _family(run: Run, subject: Subject) -> list[Subject]:
    """Return a subject for each group of the same family that the run fitted in this geography, or for each region.

    They are copies of ``subject`` with another table, so they carry its covariates. That does no harm here, because
    screening names the covariates of every stage in every fit.
    """
    geography = subject.table.geography
    fits = run.models.loc[run.models["geo_type"] == geography, ["lmg", "region"]].drop_duplicates()
    in_family = [run.group(lmg).family == subject.group.family for lmg in fits["lmg"]]
    fits = fits[in_family]
    tabulation = run.tabulation(*fits["lmg"].unique())
    relatives = []
    for lmg, region in fits.itertuples(index=False):
        table = in_region(tabulation.group_table(lmg, geography), region)
        relatives.append(replace(subject, group=run.group(lmg), region=region, table=table))
    return relatives


def screen_class(members: Sequence[Member], critical: float, most: int, extra: Sequence[str] = ()) -> ClassScreen:
    """Screen each of the first ``most`` members that have enough sample, apart from the others.

    A covariate passes if its z is further than ``critical`` from 0. Those in ``extra`` are offered beside the paper's.
    """
    screened, notes = _members_to_screen(members, most)
    rows: list[_Score] = []
    for member in screened:
        member_scores, member_fallbacks = _screen_member(member, critical, extra)
        rows += member_scores
        notes += member_fallbacks
    scores = pd.DataFrame(rows, columns=["group", "stage", "term", "z"]).astype({"z": float})
    largest = members[0].subject
    return ClassScreen(class_name(largest), largest.table.geography, members, scores, critical, notes)


def _members_to_screen(members: Sequence[Member], most: int) -> tuple[list[Member], list[Notice]]:
    """Return the first ``most`` members that can be screened, and notices that say why the others are not."""
    too_thin, without_stages, eligible = [], [], []
    for member in members:
        if member.subject.thinness:
            too_thin.append(member)
        elif not member.stages:
            without_stages.append(member)
        else:
            eligible.append(member)

    notices = []
    for code, reason, skipped in (
        ("unscreened-thin", "too little sample", too_thin),
        ("unscreened-by-rule", "the paper's rules allow no covariates at any stage", without_stages),
        ("unscreened-over-limit", f"beyond the largest {most}", eligible[most:]),
    ):
        if skipped:
            names = "; ".join(member.name for member in skipped)
            notices.append(Notice(code, f"Not screened ({reason}): {names}."))
    return eligible[:most], notices


def _screen_member(member: Member, critical: float, extra: Sequence[str]) -> tuple[list[_Score], list[Notice]]:
    """Take one member through the three screens. Return each offered covariate's last z, and the fits' fallbacks."""
    subject = member.subject
    z_alone = screening.single_screen(subject, extra)
    # A stage that may have no covariates becomes a column of NaN, so that none passes there.
    z_alone = z_alone[list(member.stages)].reindex(columns=list(STAGES))
    survivors = screening.stepwise(subject, z_alone, critical)
    wald, passes = screening.two_pass(subject, survivors, critical)
    second_pass_z = wald.set_index(["stage", "term"])["second"]

    scores: list[_Score] = []
    fallbacks: list[Notice] = []
    for stage in member.stages:
        for term in z_alone[stage].dropna().index:
            scores.append((member.name, stage, term, second_pass_z.get((stage, term))))
        for pass_label, outcome in passes.items():
            steps = outcome.rungs[STAGES.index(stage)].steps
            if steps:
                sentence = f"{member.name}, {pass_label.lower()}, {stage} stage: {'; '.join(steps)}."
                fallbacks.append(Step("refit-fallback", sentence))
    return scores, fallbacks
