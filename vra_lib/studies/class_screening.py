"""Screen the groups of a size class together, as the paper did to choose its rules (Slud et al., 3.6 to 3.6.3)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from vra_lib.estimation.rules import Rule, group_facts
from vra_lib.models.results import STAGES
from vra_lib.runs.parameters import load_parameters
from vra_lib.runs.run_folder import Run
from vra_lib.studies import screening
from vra_lib.studies.subject import Subject

#: The classes of 3.6.2. A group is in the first that it matches.
_CLASSES = (
    Rule(name="large Asian groups", family="asian", when=("areas > 2000",)),
    Rule(name="medium Asian groups", family="asian", when=("areas > 600", "vot > 75000")),
    Rule(name="small Asian groups", family="asian"),
    Rule(name="Hispanic regions", family="hispanic"),
    Rule(name="large AIAN groups", family="aian", when=("areas > 500",)),
    Rule(name="small AIAN groups", family="aian"),
)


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
        For each screened ``group``, ``stage`` and offered ``term``, its second-pass ``z``; NaN if it fell earlier.
    notes
        The groups that were not screened, and the fits that took a fallback.
    """

    name: str
    geography: str
    members: Sequence[Member]
    scores: pd.DataFrame
    critical: float
    notes: Sequence[str]

    @property
    def strong(self) -> float:
        """The z above which section 3.6 calls a covariate strongly significant."""
        return 3 if self.geography == "aia" else 4

    def tally(self, share: float) -> pd.DataFrame:
        """Count the groups where a covariate was ``tried``, ``passed`` and was ``strong``; most often passed first.

        It is ``chosen`` if it passed in more than ``share`` of the groups that were screened at its stage.
        """
        size = self.scores["z"].abs()
        marked = self.scores.assign(tried=1, passed=size > self.critical, strong=size > self.strong)
        counts = marked.groupby(["stage", "term"])[["tried", "passed", "strong"]].sum().reset_index()
        counts["groups"] = counts["stage"].map(self.scores.groupby("stage")["group"].nunique())
        counts["chosen"] = counts["passed"] > share * counts["groups"]
        counts = counts.sort_values(["passed", "strong"], ascending=False, kind="stable")
        return counts.sort_values("stage", key=lambda stages: stages.map(STAGES.index), kind="stable")

    def parameter_file(self, share: float) -> str:
        """Return YAML that gives the class its chosen covariates. A stage that was not screened keeps its rules."""
        rules = []
        for stage, rows in self.tally(share).groupby("stage", sort=False):
            groups = list(dict.fromkeys(member.subject.group.key for member in self.members if stage in member.stages))
            rule = {"name": f"screened for {self.name}", "groups": groups, stage: list(rows["term"][rows["chosen"]])}
            # Section 3.6.3 goes back to an intercept where a group's own coefficient is not significant.
            rules.append(rule | ({"require_significance": True} if self.geography == "aia" else {}))
        return screening.rules_file(self.geography, rules)


def label(subject: Subject) -> str:
    """Return a subject's group, with any region."""
    return ", ".join(filter(None, [subject.group.name, subject.region.title()]))


def class_name(subject: Subject) -> str:
    """Name a subject's size class. In AIAs, the paper screened all the groups together."""
    if subject.table.geography == "aia":
        return "AIAN groups in AIAs"
    facts = group_facts(subject.table)
    return next(rule.name for rule in _CLASSES if rule.matches(subject.group.key, subject.region, facts))


def classmates(run: Run, subject: Subject) -> list[Member]:
    """Return the run's groups in the subject's class, itself included, largest sample first."""
    geography = subject.table.geography
    fitted = run.models.loc[run.models["geo_type"] == geography, ["lmg", "region"]].drop_duplicates()
    fitted = fitted[[run.group(lmg).family == subject.group.family for lmg in fitted["lmg"]]]
    # Screening names every stage's covariates, so the groups can share one reading of the run and its settings.
    tabulation, others = run.tabulation(*fitted["lmg"].unique()), []
    for lmg, region in fitted.itertuples(index=False):
        table = tabulation.group_table(lmg, geography)
        if region:
            table = table.select((table.areas["region"] == region).to_numpy())
        others.append(replace(subject, group=run.group(lmg), region=region, table=table))
    others = [other for other in others if class_name(other) == class_name(subject)]
    others.sort(key=lambda other: -other.areas["n"].sum())
    rules = load_parameters().for_geography(geography)
    members = []
    for other in others:
        # Where a rate is extreme or a sample tiny, the paper settles on no covariates before any screening.
        facts = group_facts(other.table)
        asked = {stage: getattr(rules.choose(stage, other.group.key, other.region, facts), stage) for stage in STAGES}
        members.append(Member(other, tuple(stage for stage in STAGES if asked[stage] not in ("pooled", ()))))
    return members


def screen_class(members: Sequence[Member], critical: float, most: int, extra: Sequence[str] = ()) -> ClassScreen:
    """Screen each of the first ``most`` members that have enough sample, apart from the others."""
    thin = [member.name for member in members if member.subject.thinness]
    settled = [member.name for member in members if member.name not in thin and not member.stages]
    able = [member for member in members if member.name not in (*thin, *settled)]
    skipped: Mapping[str, list[str]] = {
        "too little sample": thin,
        "the paper's rules allow no covariates at any stage": settled,
        f"beyond the largest {most}": [member.name for member in able[most:]],
    }
    notes = [f"Not screened ({why}): {'; '.join(names)}." for why, names in skipped.items() if names]
    rows = []
    for member in able[:most]:
        single = screening.single_screen(member.subject, extra)
        single = single[list(member.stages)].reindex(columns=list(STAGES))
        wald, passes = screening.two_pass(
            member.subject, screening.stepwise(member.subject, single, critical), critical
        )
        second = wald.set_index(["stage", "term"])["second"]
        for stage in member.stages:
            rows += [(member.name, stage, term, second.get((stage, term))) for term in single[stage].dropna().index]
            for which, outcome in passes.items():
                if steps := outcome.rungs[STAGES.index(stage)].steps:
                    notes.append(f"{member.name}, {which.lower()}, {stage} stage: {'; '.join(steps)}.")
    scores = pd.DataFrame(rows, columns=["group", "stage", "term", "z"]).astype({"z": float})
    first = members[0].subject
    return ClassScreen(class_name(first), first.table.geography, members, scores, critical, notes)
