"""The folder of `gridshift paper`."""

from gridshift.paper_cases import FIGURES
from gridshift.study_folder import StudyFolder

FORMAT = 1
KIND = "paper"
RUNS = "runs.csv"
FOLDER = StudyFolder(
    KIND, FORMAT, (RUNS, *(f"{f.name}.{ending}" for f in FIGURES for ending in ("csv", "png")))
)

faults = FOLDER.faults
