"""The unit of a count's exposure. The map is per unit, so an experiment keeps the one that it began with."""

from __future__ import annotations

from ..encoding import Json, given
from ..experiment import Experiment
from .console import say
from .detector import Count
from .settings import DetectorSettings

SECONDS = "seconds"
# A value that no counting time scales has the exposure 1.
READINGS = "readings"


class Exposures:
    """A monitor's unit is the name of its process variable."""

    def __init__(self, experiment: Experiment, detector: DetectorSettings) -> None:
        offered = {detector.monitor: True, SECONDS: detector.preset or detector.scaler, READINGS: not detector.preset}
        self._units = [unit for unit, is_offered in offered.items() if unit and is_offered]
        self._has_warned = False
        records = [record for record in experiment.observations().records if _was_counted_here(record)]
        if records:
            used = _possible_units(records[0], detector.monitor)
            self._units = [unit for unit in self._units if unit in used]
            if not self._units:
                raise ValueError(
                    f"The exposures of {experiment.name} are in {used[0]}, which the file's `detector` does not give. "
                    "Put it back as it was, or choose a new `experiment`."
                )

    def of(self, count: Count, *, is_advised: bool) -> tuple[float, Json]:
        """With the reading's metadata. The exposure is 0 when the monitor shows no beam."""
        # The server reckons its advice from exposures in seconds.
        unit = SECONDS if is_advised and SECONDS in self._units else self._units[0]
        self._units = [unit]
        if is_advised and unit != SECONDS and not self._has_warned:
            self._has_warned = True
            say(f"Exposures stay in {unit}, so advised times will be too long. A new experiment would use seconds.")
        exposure = {SECONDS: count.seconds, READINGS: 1.0}.get(unit, count.monitor or 0.0)
        return 0.0 if count.monitor == 0 else exposure, given(seconds=count.seconds, monitor=count.monitor, unit=unit)


def _was_counted_here(record: Json) -> bool:
    return isinstance(record["metadata"], dict) and "seconds" in record["metadata"]


def _possible_units(record: Json, monitor: str | None) -> list[str]:
    """A reading that 0.2.0 stored has only its seconds beside its exposure."""
    if "unit" in record["metadata"]:
        return [record["metadata"]["unit"]]
    exposures = {SECONDS: record["metadata"]["seconds"], READINGS: 1}
    return [unit for unit, exposure in exposures.items() if exposure == record["exposure"]] or [monitor or "a monitor"]
