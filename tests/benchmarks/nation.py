"""The whole nation by the official method."""

import vra_lib
from tests.benchmarks.measuring import LONG_PAIRS, show, show_use
from tests.benchmarks.release import RELEASE, fit_arguments
from vra_lib.data.geography.kinds import JURISDICTIONS
from vra_lib.data.groups import all_groups


def main(files, versions):
    versions.pair("run", *files, "--lmg", "hmong", "--reports", "none")  # these two compile the kernels
    versions.pair(*fit_arguments(), "--bayes")
    pairs = []
    for _ in range(LONG_PAIRS):  # ours comes last, and leaves its folder
        pairs.append([versions.vra(tree, "run", *files, "--reports", "none") for tree in versions.trees[::-1]][::-1])
    show_use("The nation, from records to run folder", pairs, RELEASE)
    run = vra_lib.load(versions.scratch / "out")
    kinds, sampled = run.places.areas["geo_type"], run.estimates["geo_type"].isin(JURISDICTIONS)
    show("  person records", f"{run.info['records']:,}")
    show("  jurisdictions", f"{kinds.isin(JURISDICTIONS).sum():,}", "the paper 7,859")
    show("  AIAs and ANRCs", f"{(kinds == 'aia').sum()} and {(kinds == 'anrc').sum()}", "the paper 568 and 12")
    show(
        f"  sampled pairs of jurisdiction and one of {len(all_groups())} groups",
        f"{sampled.sum():,}",
        "the paper 78,653",
    )
    bayesian = run.models.query("stage == 'cit' and model == 'mln-f-bayes'")
    show("  Bayesian fits", len(bayesian), "the paper 12.7 h for 9")
    show("  stage models not fitted as asked", f"{(run.models['as_asked'] == 0).sum()} of {len(run.models)}")
