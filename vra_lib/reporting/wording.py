"""The sentences that every page has: what a run's data are, and what its numbers are worth."""

from collections.abc import Sequence

from vra_lib.data.geography import all_states, covers_nation
from vra_lib.data.records.period import PART_OF_FIVE_YEARS
from vra_lib.data.survey import FICTIONAL
from vra_lib.runs.run_folder import Run

TERMS_FOR_PEOPLE = (
    "Limited-English (LEP) citizens speak English less than "
    "\N{LEFT DOUBLE QUOTATION MARK}very well\N{RIGHT DOUBLE QUOTATION MARK}. "
    "\N{LEFT DOUBLE QUOTATION MARK}Illiterate\N{RIGHT DOUBLE QUOTATION MARK} means that a person did not finish "
    "fifth grade."
)
#: Every page of a run says this before it uses any of these terms.
TERMS = f"\N{PLUS-MINUS SIGN} gives a 90% margin of error. {TERMS_FOR_PEOPLE}"
_DISTRICT_OF_COLUMBIA = "11"


def plural(count: float, singular: str, several: str | None = None) -> str:
    """Return a count with its noun: ``1 county``, ``1,204 counties``, ``no counties``."""
    several = several or f"{singular}s"
    if count == 0:
        return f"no {several}"
    if count == 1:
        return f"1 {singular}"
    return f"{count:,.0f} {several}"


def standing(run: Run) -> str:
    """Return what every page must say about a run's numbers."""
    if run.info["fictional"]:
        sentence = FICTIONAL
    else:
        source = "estimates from public data" if run.info["public"] else "statistical estimates"
        sentence = f"These are {source}, not legal determinations. Only the Census Bureau makes those."
    if run.user_model:
        sentence += f" The model is a user's own, {run.user_model['name']}, and not the Census Bureau's."
    return sentence


def method_name(run: Run) -> str:
    """Return a phrase that names how a run was estimated, such as ``the official method``."""
    method = f"the {run.info['method']} method"
    if run.user_model:
        return f"{method}, with the model {run.user_model['name']} in place of its own"
    return method


def data_source(run: Run) -> str:
    """Return a phrase that names a run's records, their years and their states."""
    years = _span(run.info["years"])
    states = set(run.places.areas["state"]) & set(all_states())
    if run.info["fictional"]:
        survey = f"{years} survey" if years else "survey"
        return f"a simulated {survey} of {plural(len(states), 'fictional state')}"
    where = _territory(states)
    if not years:
        records = "ACS public microdata (PUMS)" if run.info["public"] else "person records supplied"
        return f"the {records} for {where}, whose years the files do not show"
    if not run.info["public"]:
        return f"the {years} person records supplied for {where}"
    is_five_year = len(set(run.info["years"])) > 1 or PART_OF_FIVE_YEARS in run.info["notice_codes"]
    product = "5-year" if is_five_year else "1-year"
    return f"the {years} {product} ACS public microdata (PUMS) of {where}"


def preface(run: Run) -> str:
    """Return the sentences that name a run's data, and explain the terms that every page uses."""
    data = data_source(run)
    if "table_years" in run.info:
        data += ", with the Census Bureau's published tables"
        if run.info["table_years"]:
            data += f" of {_span(run.info['table_years'])}"
    return f"This run's data are {data}. {TERMS}"


def _span(years: Sequence[int]) -> str:
    """Join a first and a last year with a dash, or give the one year if they are the same."""
    distinct_years = dict.fromkeys(years)
    return "\N{EN DASH}".join(str(year) for year in distinct_years)


def _territory(states: set[str]) -> str:
    """Name one state, or count several. The District of Columbia has a state's code, but is not counted as one."""
    if covers_nation(states):
        return "the whole nation"
    has_district = _DISTRICT_OF_COLUMBIA in states
    if len(states) == 1:
        name = all_states()[min(states)].name
        return f"the {name}" if has_district else name
    if has_district:
        return f"{plural(len(states) - 1, 'state')} and the District of Columbia"
    return plural(len(states), "state")
