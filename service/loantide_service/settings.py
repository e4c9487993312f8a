"""The service's settings, each read from a ``LOANTIDE_*`` variable."""

from pathlib import Path
from typing import Annotated

from pydantic import Field, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict

from loantide.periods import MOST_HORIZON_MONTHS


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="LOANTIDE_", env_ignore_empty=True, frozen=True)

    home: Path = Path(".loantide")
    """Holds the SQLite file, the datasets and uploads in progress."""
    database_url: str | None = Field(default=None, repr=False)
    """A PostgreSQL or SQLite URL. SQLite in ``home`` if not given."""
    datasets_url: str | None = None
    """An fsspec URL. A folder in ``home`` if not given."""
    threads: PositiveInt | None = None
    """The kernels read this variable themselves. It is here so that a bad value stops the start."""
    workers: Annotated[int, Field(ge=0, le=64)] = 2
    """How many runs this process works on at once."""

    max_body_bytes: PositiveInt = 16 * 2**30
    max_json_bytes: PositiveInt = 512 * 2**20
    max_horizon_months: Annotated[int, Field(ge=1, le=MOST_HORIZON_MONTHS)] = 600
    max_paths: PositiveInt = 20_000_000
