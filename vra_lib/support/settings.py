"""The base of every value that is read from a parameter file."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """Part of a parameter file. A misspelt key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
