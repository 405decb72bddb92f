"""What a simulated swimmer truly does, for quantities to be read off."""

from dataclasses import dataclass

from runtumble.swim.scenario.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Truth:
    scenario: Scenario
