"""The whole nation by the official method, beside the latest release."""

import vra_lib
from tests.benchmarks.measuring import show, show_use
from tests.benchmarks.release import RELEASE, fit_arguments
from vra_lib.data.geography.kinds import AIA, ANRC, JURISDICTIONS
from vra_lib.data.groups import all_groups


def main(files, versions):
    """Time both versions from the synthetic nation's ``files`` to a run folder, with their kernels compiled."""
    for version in (versions.current, versions.released):
        # Between them, a run of one small group and a Bayesian fit compile the kernels.
        version.vra("run", *files, "--lmg", "hmong", "--reports", "none")
        version.vra(*fit_arguments(), "--bayes")
    pairs = versions.timed_pairs("run", *files, "--reports", "none")
    show_use("The nation, from records to run folder", pairs, RELEASE)
    show_size(vra_lib.load(versions.current.out))


def show_size(run):
    """Show how large the job was, beside the real one that the paper describes."""
    show("  person records", f"{run.info['records']:,}")

    kinds = run.places.areas["geo_type"]
    show("  jurisdictions", f"{kinds.isin(JURISDICTIONS).sum():,}", "the paper 7,859")
    show("  AIAs and ANRCs", f"{(kinds == AIA).sum()} and {(kinds == ANRC).sum()}", "the paper 568 and 12")

    sampled_pairs = run.estimates["geo_type"].isin(JURISDICTIONS).sum()
    label = f"  sampled pairs of jurisdiction and one of {len(all_groups())} groups"
    show(label, f"{sampled_pairs:,}", "the paper 78,653")

    # A fit has a row for each of its stages, so count only the first stage's.
    bayesian_fits = run.models.query("stage == 'cit' and model == 'mln-f-bayes'")
    show("  Bayesian fits", len(bayesian_fits), "the paper 12.7 h for 9")
    show("  stage models not fitted as asked", f"{(run.models['as_asked'] == 0).sum()} of {len(run.models)}")
