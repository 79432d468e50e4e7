"""`python -m studies.reproduce [STUDY ...]` rewrites their sections of docs/reproduction.md."""

import os
import sys
from functools import partial
from pathlib import Path

from studies.command import chosen, publish
from studies.reproduce import arrays, bayesian, crime, deviants, likelihood, schools, waves

PAGE = "reproduction.md"
# A study returns its section. One that names tables is given their folder.
STUDIES = {
    "gibbs": (bayesian.gibbs,),
    "birth-death": (bayesian.birth_death,),
    "criteria": (bayesian.criteria,),
    "headache": (bayesian.headache, "headache.csv"),
    "provinces": (crime.provinces, "italy_insurance.csv", "italy_provinces.gal"),
    "states": (crime.states,),
    "em-selection": (likelihood.selection,),
    "em-errors": (likelihood.errors,),
    "soybean": (likelihood.soybean, "soybean.csv"),
    "landsat": (likelihood.landsat, "landsat.csv"),
    "digits": (likelihood.digits, "usps_358.csv.gz"),
    "arrays": (arrays.simulations,),
    "deviants": (deviants.simulations,),
    "waves-two": (waves.two_waves,),
    "waves-three": (waves.three_waves,),
    "missing-separated": (waves.separated,),
    "missing-overlapping": (waves.overlapping,),
    "patients-entry": (schools.at_entry, "pbcseq.csv"),
    "patients-waves": (schools.over_a_year, "pbcseq.csv"),
}


def main(names):
    folder, skipped = os.environ.get("KRONMIX_DATA"), {}
    for name in chosen(names, STUDIES):
        study, *tables = STUDIES[name]
        if absent := [file for file in tables if not (folder and Path(folder, file).is_file())]:
            skipped[name] = absent
            continue
        publish(PAGE, name, partial(study, Path(folder)) if tables else study)
    for name, absent in skipped.items():
        print(f"The section of {name} is left as it is, for lack of {', '.join(absent)}.")
    if skipped:
        print(f"Set KRONMIX_DATA to a folder with these tables. docs/{PAGE} says where they are.")


if __name__ == "__main__":
    main(sys.argv[1:])
