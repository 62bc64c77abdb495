"""Where and for how long a job runs."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.job.section import Section
from dynis_ray.job.values import Word, number, whole

if TYPE_CHECKING:
    Workers = int
    Seconds = float
else:
    Workers, Seconds = whole(1, limits.WORKERS), number(gt=0)


class Options(Section):
    workers: Workers | None = None
    backend: Annotated[Literal["auto", "ray", "threads"], Word] = "auto"
    address: str | None = None
    max_seconds: Seconds | None = None
    patience: Seconds = 45.0

    @classmethod
    def take_from(cls, keys: dict[str, Any]) -> "Options":
        """Read the options among some keywords, and remove them."""
        options = cls.read({key: keys.pop(key) for key in cls.model_fields if key in keys})
        if options.address and options.backend == "threads":
            raise JobError("address", "it names a Ray cluster, so it cannot go with threads")
        return options
