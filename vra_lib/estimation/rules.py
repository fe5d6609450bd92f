"""The rules that choose each stage's model (Slud et al., 3.6.2 to 3.6.4). The rules themselves are data."""

import operator
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from vra_lib.data.files import column_key
from vra_lib.data.geography import Region
from vra_lib.data.groups import Family, all_groups, find_group
from vra_lib.data.tabulation import GroupTable, size_covariates
from vra_lib.data.tabulation.covariates import COVARIATES
from vra_lib.models.results import STAGES
from vra_lib.support.errors import suggest
from vra_lib.support.resources import bundled_yaml
from vra_lib.support.settings import Settings
from vra_lib.variance.effective_size import EffectiveSize

FACTS = ("areas", "vot", "n_cit", "n_lep", "cit_rate", "lep_rate", "ill_rate")
_RULED = ("jurisdiction", "aia", "anrc")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def _parse_condition(text: str) -> tuple[str, str, float]:
    match = re.fullmatch(r"\s*(\w+)\s*([<>]=?)\s*(\d+\.?\d*|\.\d+)\s*", text)
    if not match:
        raise ValueError(f"'{text}' is not a condition like 'areas > 500'.")
    if match[1] not in FACTS:
        raise ValueError(f"'{match[1]}' is not one of {', '.join(FACTS)}.")
    return match[1], match[2], float(match[3])


def _checked_condition(text: str) -> str:
    _parse_condition(text)
    return text


def _checked_choice(choice: object) -> object:
    if choice in (None, "pooled"):
        return choice
    if not isinstance(choice, list | tuple):
        raise ValueError("must be 'pooled' or a list of covariates in square brackets.")
    for name in choice:
        if not isinstance(name, str):
            raise ValueError(f"'{name}' is not a covariate. Write an interaction with no space, as n_1_to_4:poverty.")
    return tuple(dict.fromkeys(map(column_key, choice)))


def _objection(name: str, supplied: tuple[str, ...]) -> str:
    """Say why a rule cannot name this covariate; empty if it can."""
    plain, classes = [*COVARIATES, *supplied], list(size_covariates.SIZE_CLASSES)
    first, colon, second = name.partition(":")
    if name in plain + classes:
        return ""
    if not colon:
        hint = suggest(name, plain + classes) or " Your own must be a column of numbers in --area-covariates."
        return f"'{name}' is not a covariate.{hint}"
    if first not in classes:
        return f"'{name}' must start with a class of sample size: {', '.join(classes)}."
    return "" if second in plain else f"'{second}' in '{name}' is not a covariate.{suggest(second, plain)}"


ModelName = Literal["mln-d", "mln-f", "mln-f-bayes", "dm", "dm-nested", "dm-dirichlet", "dm-2016"]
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

    def asks_for(self, stage: str) -> str:
        """Return the rule's choice for a stage, in words."""
        choice = getattr(self, stage)
        return choice if choice == "pooled" else " ".join(choice) or "intercept"

    def covariates(self) -> Iterator[tuple[str, str]]:
        """Yield each stage with each covariate that the rule names for it."""
        for stage in STAGES:
            if isinstance(choice := getattr(self, stage), tuple):
                yield from ((stage, name) for name in choice)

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
        if self.groups is None and "when" not in self.model_fields_set:
            raise ValueError("needs 'groups' or 'when', to say which groups it is for.")
        return self


class GeographyRules(Settings):
    """The rules for jurisdictions, AIAs or ANRCs."""

    rules: tuple[Rule, ...]
    by_region: tuple[GroupKey, ...] = ()
    min_sd: float = Field(default=0, ge=0)
    model: ModelName = "mln-d"
    large_groups: LargeGroups | None = None

    def model_class(self, facts: Mapping[str, float], lmg: str = "") -> str:
        """Return the name of a group's model class."""
        large = self.large_groups
        if large and (large.groups is None or lmg in large.groups) and holds(large.when, facts):
            return large.model
        return self.model

    def choose(self, stage: str, lmg: str, region: str, facts: Mapping[str, float], method: str = "official") -> Rule:
        """Return the first rule that matches and names ``stage``. The default rules always hold one."""
        named = (rule for rule in self.rules if getattr(rule, stage) is not None and rule.method in (None, method))
        return next(rule for rule in named if rule.matches(lmg, region, facts))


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
        return {**bundled_yaml("model_rules.yaml")["calibrated"], **given} if isinstance(given, Mapping) else given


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
        for geography in _RULED:
            for number, rule in enumerate(self.for_geography(geography).rules, start=1):
                for stage, name in rule.covariates():
                    if objection := _objection(name, self.area_covariates):
                        raise ValueError(f"{geography} > rules > item {number} > {stage}: {objection}")
        return self

    def naming(self, covariate: str, method: str) -> list[Rule]:
        """Return the rules for a method that name a covariate, alone or in an interaction."""
        rules = (rule for geography in _RULED for rule in self.for_geography(geography).rules)
        return [
            rule
            for rule in rules
            if rule.method in (None, method)
            and any(size_covariates.source(name) == covariate for _, name in rule.covariates())
        ]

    def for_geography(self, geography: str) -> GeographyRules:
        """PUMAs stand in for jurisdictions, and take their rules."""
        return getattr(self, "jurisdiction" if geography == "puma" else geography)


def holds(conditions: tuple[str, ...], facts: Mapping[str, float]) -> bool:
    """Say whether every one of ``conditions`` is true."""
    parsed = map(_parse_condition, conditions)
    return all(_COMPARISONS[sign](facts[fact], value) for fact, sign, value in parsed)


def group_facts(table: GroupTable) -> dict[str, float]:
    """Return what rules may test: direct estimates over all of a table's areas. An undefined rate is 0."""
    vot, cit, lep, ill = table.totals[:, 0].sum(axis=1)
    rates = [part / whole if whole else 0.0 for part, whole in ((cit, vot), (lep, cit), (ill, lep))]
    sizes = [len(table.areas), vot, table.areas["n_cit"].sum(), table.areas["n_lep"].sum()]
    return dict(zip(FACTS, map(float, sizes + rates), strict=True))
