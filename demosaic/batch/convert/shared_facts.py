"""Facts that the inputs of a collection share, so that equal pixels give equal results in all its images."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from demosaic.core.sensor import SAMPLED, Gains
from demosaic.read.source import Source
from demosaic.read.survey import JOBS_GAINS, needs_a_guess
from demosaic.storage.location import Location
from demosaic.storage.publishing import Guard
from demosaic.write.record import FORMAT_VERSION, check_version

_FILE = "shared.json"


def kind_of(source: Source) -> str:
    """Inputs of one kind are taken to come from one sensor."""
    return f"{source.format}, {source.dtype}, {source.width}x{source.height}"


@dataclass(frozen=True)
class SharedFacts:
    """They are kept in the job's state, so that inputs which are added later get them too."""

    white_levels: Mapping[str, float] = field(default_factory=dict)  # guesses, by kind
    white_balance: Gains | None = None  # for grey-world-job

    @classmethod
    def recorded(cls, state: Location) -> "SharedFacts":
        if not isinstance(stored := (state / _FILE).read_json(), dict):
            return cls()
        check_version(stored, state / _FILE)
        return cls(stored["white_levels"], stored["white_balance"] and tuple(stored["white_balance"]))

    def record(self, state: Location, guard: Guard | None) -> None:
        if self != SharedFacts.recorded(state):
            (state / _FILE).write_json({"format_version": FORMAT_VERSION, **vars(self)}, guard=guard)

    def told_to(self, source: Source, with_gains: bool) -> Source:
        sensor, white = source.sensor, self.white_levels.get(kind_of(source), 0)
        if needs_a_guess(source) and white > sensor.highest_black:
            sensor = sensor.told(f"{SAMPLED} the job's inputs of its kind", white_level=white)
        elif needs_a_guess(source):
            source = source.noted(
                "Its white level is guessed from it alone, and others of its kind may differ."
            )
        gains = self.white_balance if with_gains else None
        if gains and sensor.pattern and len(gains) != len(sensor.pattern.channels):
            source, gains = source.noted("Its filters are not the job's, so it is balanced alone."), None
        return source.with_sensor(sensor.told(JOBS_GAINS, white_balance=gains))
