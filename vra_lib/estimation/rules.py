"""The rules that choose each stage's model (Slud et al., 3.6.2 to 3.6.4). The rules themselves are data."""

import operator
import re
from collections.abc import Mapping
from typing import Annotated, Any, Final, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator
from pydantic_core import PydanticKnownError

from vra_lib.data.files import column_key
from vra_lib.data.geography import Region
from vra_lib.data.geography.kinds import AIA, ANRC, COUNTY, GEOGRAPHY_OF, Role, kind_of_geography
from vra_lib.data.groups import Family, all_groups, find_group
from vra_lib.data.tabulation import GroupTable, size_covariates
from vra_lib.data.tabulation.covariates import COVARIATES
from vra_lib.models.registry import DEFAULT_MODEL, MODEL_CLASSES
from vra_lib.models.results import STAGES
from vra_lib.support.errors import suggest
from vra_lib.support.resources import bundled_yaml
from vra_lib.support.settings import Settings
from vra_lib.variance.effective_size import EffectiveSize

#: What a rule's conditions may test. :func:`group_facts` gives their values.
FACTS = ("areas", "vot", "n_cit", "n_lep", "cit_rate", "lep_rate", "ill_rate")
#: What a rule gives in place of covariates, to ask for the Jeffreys rate.
POOLED: Final = "pooled"
#: The geographies that have a section of rules in the parameter file, under their own name.
_SECTIONS = (GEOGRAPHY_OF[COUNTY], GEOGRAPHY_OF[AIA], GEOGRAPHY_OF[ANRC])
#: The section that any other geography takes.
_SECTION_OF_ROLE = {Role.JURISDICTION: GEOGRAPHY_OF[COUNTY], Role.TRIBAL_AREA: GEOGRAPHY_OF[AIA]}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_CONDITION = re.compile(r"\s*(?P<fact>\w+)\s*(?P<sign>[<>]=?)\s*(?P<limit>\d+\.?\d*|\.\d+)\s*")


def _parse_condition(text: str) -> tuple[str, str, float]:
    """Split a condition like ``areas > 500`` into its fact, its sign and its limit."""
    match = _CONDITION.fullmatch(text)
    if not match:
        raise ValueError(f"'{text}' is not a condition like 'areas > 500'.")
    if match["fact"] not in FACTS:
        raise ValueError(f"'{match['fact']}' is not one of {', '.join(FACTS)}.")
    return match["fact"], match["sign"], float(match["limit"])


def _checked_condition(text: str) -> str:
    """Return a condition as it was written, having refused one that cannot be parsed."""
    _parse_condition(text)
    return text


def _checked_choice(choice: object) -> object:
    """Return what a rule gives for a stage: nothing, ``pooled``, or its covariates, each once and as a column's key."""
    if choice in (None, POOLED):
        return choice
    if not isinstance(choice, list | tuple):
        raise ValueError("must be 'pooled' or a list of covariates in square brackets.")
    for name in choice:
        if not isinstance(name, str):
            raise ValueError(f"'{name}' is not a covariate. Write an interaction with no space, as n_1_to_4:poverty.")
    return tuple(dict.fromkeys(column_key(name) for name in choice))


def _checked_model(name: object) -> object:
    """Refuse a name that is not in the registry, with the error that pydantic gives for any other fixed choice."""
    if isinstance(name, str) and name in MODEL_CLASSES:
        return name
    *others, last = [repr(known) for known in MODEL_CLASSES]
    raise PydanticKnownError("literal_error", {"expected": f"{', '.join(others)} or {last}"})


def _objection(name: str, supplied: tuple[str, ...]) -> str | None:
    """Say why a rule cannot name this covariate, if it cannot.

    It can name a built-in covariate, one that the user ``supplied``, a class of sample size, or such a class times
    one of the others, as in ``n_1_to_4:poverty``.
    """
    columns = [*COVARIATES, *supplied]
    size_classes = list(size_covariates.SIZE_CLASSES)
    if name in columns or name in size_classes:
        return None
    if ":" not in name:
        hint = suggest(name, columns + size_classes) or " Your own must be a column of numbers in --area-covariates."
        return f"'{name}' is not a covariate.{hint}"
    size_class, column = name.split(":", maxsplit=1)
    if size_class not in size_classes:
        return f"'{name}' must start with a class of sample size: {', '.join(size_classes)}."
    if column not in columns:
        return f"'{column}' in '{name}' is not a covariate.{suggest(column, columns)}"
    return None


ModelName = Annotated[str, BeforeValidator(_checked_model)]
GroupKey = Annotated[str, AfterValidator(lambda name: find_group(name).key)]
Condition = Annotated[str, AfterValidator(_checked_condition)]
Choice = Literal["pooled"] | tuple[str, ...]
_OptionalChoice = Annotated[Choice | None, BeforeValidator(_checked_choice)]


class Rule(Settings):
    """For the groups that it matches, the covariates of some stages, or ``pooled``."""

    name: str
    method: Literal["official", "calibrated"] | None = None
    family: Family | None = None
    groups: tuple[GroupKey, ...] | None = None
    regions: tuple[Region, ...] | None = None
    when: tuple[Condition, ...] = ()
    cit: _OptionalChoice = None
    lep: _OptionalChoice = None
    ill: _OptionalChoice = None
    require_significance: bool = False

    def choice(self, stage: str) -> Choice | None:
        """Return a stage's covariates, or ``pooled``, or None if the rule leaves that stage to a later one."""
        return getattr(self, stage)

    def covariates_of(self, stage: str) -> tuple[str, ...]:
        """Return the covariates that the rule names for a stage, if any."""
        choice = self.choice(stage)
        return choice if isinstance(choice, tuple) else ()

    def asks_for(self, stage: str) -> str:
        """Return the rule's choice for a stage, as the column ``requested`` of ``models.csv`` gives it."""
        if self.choice(stage) == POOLED:
            return POOLED
        return " ".join(self.covariates_of(stage)) or "intercept"

    def covariates(self) -> list[tuple[str, str]]:
        """Return each stage with each covariate that the rule names for it."""
        pairs = []
        for stage in STAGES:
            pairs += [(stage, name) for name in self.covariates_of(stage)]
        return pairs

    def is_for(self, method: str) -> bool:
        """Say whether the rule holds under a method. One that names no method holds under both."""
        return self.method in (None, method)

    def matches(self, lmg: str, region: str, facts: Mapping[str, float]) -> bool:
        """Say whether the rule applies. ``region`` is empty for a nationwide fit."""
        return (
            self.family in (None, all_groups()[lmg].family)
            and (self.groups is None or lmg in self.groups)
            and (self.regions is None or region in self.regions)
            and holds(self.when, facts)
        )


class LargeGroups(Settings):
    """The model class of groups that are in any list given, and meet every condition over all their regions."""

    model: ModelName
    groups: tuple[GroupKey, ...] | None = None
    when: tuple[Condition, ...] = ()

    @model_validator(mode="after")
    def _says_which(self) -> Self:
        """Refuse an entry that would take in every group by oversight. An empty ``when`` does so on purpose."""
        if self.groups is None and "when" not in self.model_fields_set:
            raise ValueError("needs 'groups' or 'when', to say which groups it is for.")
        return self


class GeographyRules(Settings):
    """The rules for jurisdictions, AIAs or ANRCs."""

    rules: tuple[Rule, ...]
    by_region: tuple[GroupKey, ...] = ()
    min_sd: float = Field(default=0, ge=0)
    model: ModelName = DEFAULT_MODEL
    large_groups: LargeGroups | None = None

    def model_class(self, facts: Mapping[str, float], lmg: str = "") -> str:
        """Return the name of a group's model class: that of the large groups if it is one, or else the usual one."""
        large = self.large_groups
        if large and (large.groups is None or lmg in large.groups) and holds(large.when, facts):
            return large.model
        return self.model

    def choose(self, stage: str, lmg: str, region: str, facts: Mapping[str, float], method: str = "official") -> Rule:
        """Return the first rule that matches and names ``stage``. The default rules always hold one."""
        for rule in self.rules:
            if rule.choice(stage) is not None and rule.is_for(method) and rule.matches(lmg, region, facts):
                return rule
        raise LookupError(f"No rule gives the {stage} stage of {lmg}.")


class Fallback(Settings):
    """When to simplify a model that a rule asks for. The defaults here never do so before a fit fails."""

    areas_per_covariate: int = Field(default=0, ge=0)
    states_for_state_rates: int = Field(default=0, ge=0)
    areas_per_region: int = Field(default=0, ge=0)
    areas_for_minsamp: int = Field(default=0, ge=0)
    significance: float = Field(default=0.05, gt=0, lt=1)
    jeffreys: Literal["pooled", "per-area"] = "pooled"


class BayesRules(Settings):
    """How Bayesian MLN-F is sampled."""

    sampler: Literal["importance", "nuts"] = "importance"
    prior: Literal["half-cauchy", "exponential"] = "half-cauchy"
    effective_draws: int = Field(default=1000, ge=100, le=100_000)


class InterceptPrior(Settings):
    """A normal prior on the logit scale."""

    mean: float = Field(ge=-10, le=10)
    sd: float = Field(ge=0.01, le=10)


class EffectsPrior(Settings):
    """A log-normal prior on the sd of the areas' effects."""

    median: float = Field(ge=0.1, le=3)
    log_sd: float = Field(ge=0.01, le=2)


class PriorRules(Settings):
    """Whether priors are ``learned`` from a group's family, and what they are before that."""

    learned: bool
    cit: InterceptPrior
    lep: InterceptPrior
    ill: InterceptPrior
    effects_sd: EffectsPrior
    slope_sd: float = Field(ge=0.001, le=10)


class CalibratedRules(Settings):
    """The calibrated method's choices."""

    effective_size: Literal["smoothed", EffectiveSize]
    group_share: bool
    state_effects: bool
    draws: int = Field(ge=100, le=20_000)
    area_covariates_join: tuple[Literal["cit", "lep", "ill"], ...]
    priors: PriorRules

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, given: Any) -> Any:
        """Give the first release's run folders the choices that they did not record."""
        if not isinstance(given, Mapping):
            return given  # for pydantic to refuse
        return {**bundled_yaml("model_rules.yaml")["calibrated"], **given}


class ModelRules(Settings):
    """All of ``params/model_rules.yaml``, with the names of the user's ``area_covariates``, which rules may use."""

    minsamp: int = Field(ge=1)
    fallback: Fallback
    bayes: BayesRules
    calibrated: CalibratedRules
    jurisdiction: GeographyRules
    aia: GeographyRules
    anrc: GeographyRules
    area_covariates: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _covariates_exist(self) -> Self:
        """Refuse a rule that names an unknown covariate, and say where in the file it is."""
        for section in _SECTIONS:
            for number, rule in enumerate(self.for_geography(section).rules, start=1):
                for stage, name in rule.covariates():
                    objection = _objection(name, self.area_covariates)
                    if objection is not None:
                        raise ValueError(f"{section} > rules > item {number} > {stage}: {objection}")
        return self

    def naming(self, covariate: str, method: str) -> list[Rule]:
        """Return the rules for a method that name a covariate, alone or in an interaction."""
        rules = []
        for section in _SECTIONS:
            for rule in self.for_geography(section).rules:
                columns = [size_covariates.source(name) for _stage, name in rule.covariates()]
                if rule.is_for(method) and covariate in columns:
                    rules.append(rule)
        return rules

    def for_geography(self, geography: str) -> GeographyRules:
        """Return the rules that a geography's areas fall under."""
        return getattr(self, rules_section(geography))


def rules_section(geography: str) -> str:
    """Name a geography's section of the rules. Without its own it takes its role's, as PUMAs take jurisdictions'."""
    if geography in _SECTIONS:
        return geography
    return _SECTION_OF_ROLE[kind_of_geography(geography).role]


def holds(conditions: tuple[str, ...], facts: Mapping[str, float]) -> bool:
    """Say whether every one of ``conditions``, such as ``areas > 500``, is true of the ``facts``."""
    for condition in conditions:
        fact, sign, limit = _parse_condition(condition)
        if not _COMPARISONS[sign](facts[fact], limit):
            return False
    return True


def group_facts(table: GroupTable) -> dict[str, float]:
    """Return what rules may test: direct estimates over all of a table's areas. An undefined rate is 0."""
    vot, cit, lep, ill = table.totals[:, 0].sum(axis=1)
    facts = {
        "areas": len(table.areas),
        "vot": vot,
        "n_cit": table.areas["n_cit"].sum(),
        "n_lep": table.areas["n_lep"].sum(),
        "cit_rate": cit / vot if vot else 0,
        "lep_rate": lep / cit if cit else 0,
        "ill_rate": ill / lep if lep else 0,
    }
    return {name: float(value) for name, value in facts.items()}
