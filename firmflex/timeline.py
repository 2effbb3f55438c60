"""Quarter-hour steps. A step's number counts from the Unix epoch, so it means the same to every agent."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

STEP_MINUTES = 15
STEP_SECONDS = 900
STEP_HOURS = 0.25
MWH_PER_KW_STEP = STEP_HOURS / 1000
FIRST_YEAR, LAST_YEAR = 1970, 2199


def step_at(moment: datetime) -> int:
    """The step that contains a moment with a time zone."""
    return int(moment.timestamp() // STEP_SECONDS)


def start_of(step: int) -> datetime:
    """The start of a step, in UTC."""
    return datetime.fromtimestamp(step * STEP_SECONDS, UTC)


@dataclass(frozen=True, slots=True)
class Horizon:
    """Whole local delivery days. Column 0 of an array over the horizon is step `steps.start`."""

    first_day: date
    day_count: int = 1
    timezone: str = "Europe/Berlin"

    @property
    def days(self) -> list[date]:
        return [self.first_day + timedelta(days=offset) for offset in range(self.day_count)]

    @property
    def steps(self) -> range:
        return range(self.step(self.first_day), self.step(self.first_day + timedelta(days=self.day_count)))

    def step(self, day: date, clock: time = time()) -> int:
        """The step that contains a local time."""
        return step_at(datetime.combine(day, clock, ZoneInfo(self.timezone)))

    def steps_of(self, day: date) -> range:
        """The 92, 96 or 100 steps of a local day."""
        return range(self.step(day), self.step(day + timedelta(days=1)))

    def local(self, step: int) -> datetime:
        """The start of a step, in local time."""
        return start_of(step).astimezone(ZoneInfo(self.timezone))

    def columns(self, steps: range) -> slice:
        """Where some steps lie in an array over the horizon."""
        first = self.steps.start
        return slice(steps.start - first, steps.stop - first)
