"""Run the benchmarks, and print their tables as Markdown. Keep the machine otherwise idle."""

import argparse
import inspect
from pathlib import Path

from benchmarks.boosting import boosting
from benchmarks.dynamics import linear_outcomes, time_and_groups, volatility
from benchmarks.groups import planted_differences, real_groups
from benchmarks.likelihoods import heavy_tails, latent_truth, many_rows, questionnaires
from benchmarks.markdown import print_table
from benchmarks.one_scale import general_coverage, general_factors, keyed_counts, level_times
from benchmarks.outcomes import outcome_effects
from benchmarks.peers import prediction, scales
from benchmarks.recovery import recovery
from benchmarks.rules import rules
from benchmarks.scaling import scale, tall
from benchmarks.sizes import real_sizes, sizes
from benchmarks.slabs import nyse, slabs
from benchmarks.speed import speed
from benchmarks.tables import misfits, tables
from benchmarks.traits import trait_counts, trait_grid, trait_tables
from benchmarks.traits_groups import trait_groups
from benchmarks.wide import very_wide
from benchmarks.wide_tables import wide_prediction, wide_tables

TABLES = {
    table.__name__: table
    for group in (
        (speed, tables, recovery, misfits, prediction, scales, scale, tall, very_wide),
        (latent_truth, questionnaires, heavy_tails, many_rows, slabs, nyse, boosting, rules),
        (trait_counts, trait_grid, trait_tables, trait_groups),
        (sizes, real_sizes, wide_tables, wide_prediction),
        (outcome_effects, time_and_groups, linear_outcomes, volatility),
        (planted_differences, real_groups),
        (keyed_counts, general_factors, general_coverage, level_times),
    )
    for table in group
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("folder", type=Path, help="the real data sets; see docs/benchmarks.md")
    parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES, help="some tables")
    parser.add_argument("--data", nargs="+", dest="names", help="of the benchmarks that take them")
    parser.add_argument("--seeds", nargs="+", type=int, help="likewise")
    arguments = parser.parse_args()
    for name in arguments.only:
        takes = {"names", "seeds"} & inspect.signature(TABLES[name]).parameters.keys()
        options = {key: value for key in takes if (value := getattr(arguments, key))}
        print_table(name, TABLES[name](arguments.folder, **options))


if __name__ == "__main__":
    main()
