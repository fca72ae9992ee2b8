"""Everything that is settled before the first period."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridshift.coordinator.offline import Plan, plan
from gridshift.coordinator.settings import Settings
from gridshift.folders import folder_faults
from gridshift.model.errors import InputError
from gridshift.options import Options, read_options
from gridshift.scenarios.scenario import Scenario, load


@dataclass(frozen=True, eq=False)
class Job:
    """A scenario with its options, checked and tuned."""

    scenario: Scenario
    options: Options
    settings: Settings
    plan: Plan

    @property
    def notes(self) -> list[str]:
        """What the user should know although nothing is wrong."""
        notes = [*self.scenario.notes, *(self.plan.tuning.notes if self.plan.tuning else ())]
        if self.scenario._no_horizon:
            notes.append("No number of periods is given, so there is one. --periods sets more.")
        asked, used = self.options.actors, self.settings.actors
        if isinstance(asked, int) and asked > used:
            notes.append(f"{asked} actors were asked for, but one per bus is the most: {used}.")
        return notes


def prepare(source: Any, **given: Any) -> Job:
    """Check the options, the folder and the scenario, and raise all of their faults together."""
    options, faults = read_options(given)
    if options.out is not None:
        faults += folder_faults(Path(options.out), options.format, options.overwrite)
    try:
        scenario = load(source, periods=options.periods, seed=options.seed)
        system = scenario._system
        settings = options.settings(scenario._policy, scenario._weights, len(system.sites))
        job = Job(scenario, options, settings, plan(system, settings))
    except InputError as error:
        faults += error.faults
    if faults:
        raise InputError(faults)
    return job
