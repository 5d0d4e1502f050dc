"""Print the tables of docs/benchmarks.md, as Markdown. Run it on an idle machine."""

import argparse
import os

for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"  # one thread on both sides; read when NumPy loads


def main():
    from scripts.benchmark import (
        crew,
        crowds,
        faults,
        hardware,
        integrals,
        knowledge,
        measured,
        noise,
        outliers,
        pipelines,
        radar,
        reading,
        scaling,
        table,
        water,
    )

    sections = {
        "table": table.in_ffts,
        "outliers": outliers.far_from_the_bound,
        "rivals": table.beside_the_rivals,
        "measured": table.measured_data,
        "defaults": measured.with_defaults,
        "rises": measured.rises,
        "faults": faults.right_or_warned,
        "noise": noise.beside_cfar,
        "robust": noise.spoiled_rings,
        "many": crowds.in_ffts,
        "many-ratios": crowds.ratios,
        "many-measured": crowds.proton_spectrum,
        "many-peers": crowds.beside_the_peers,
        "knowledge": knowledge.in_ffts,
        "coverage": knowledge.against_the_bound,
        "amares": knowledge.beside_pyamares,
        "radar": radar.frame_loops,
        "integrals": integrals.of_measured_spectra,
        "altered-integrals": integrals.of_altered_spectra,
        "simulated-integrals": integrals.of_simulated_spectra,
        "water": water.beside_hlsvd,
        "threads": scaling.threads_and_precision,
        "crew": crew.beside_plain_launches,
        "scaling": scaling.with_the_samples,
        "pipelines": pipelines.batches_and_frames,
        "reading": reading.long_tables,
        "startup": pipelines.start_up,
        "hardware": hardware.limits,
    }
    parser = argparse.ArgumentParser(prog="python -m scripts.benchmark", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"{', '.join(sections)}; by default all"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the signals and the noise")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    for name in arguments.sections or sections:
        print(f"\n{name}\n")
        for number, cells in enumerate(sections[name](arguments.seed)):
            print("|", " | ".join(map(str, cells)), "|", flush=True)
            if number == 0:
                print("|" + "---|" * len(cells))


main()
