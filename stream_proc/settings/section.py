"""What all groups of settings have in common."""

import re
from pathlib import Path
from typing import Any

from pydantic import ValidationError, field_validator

from stream_proc.errors import Checked
from stream_proc.formats.keys import explain

NOT_TEXT = re.compile("[\0\ud800-\udfff]")  # Python keeps the bytes of a name that is not UTF-8 as surrogates


class Section(Checked):
    """A table of the settings file. Each field's description is its entry in the manual."""

    @classmethod
    def _explain(cls, error: ValidationError) -> str:
        return explain(error, cls)

    @field_validator("*")
    @classmethod
    def _is_text(cls, value: Any) -> Any:
        """Settings go to the stages and into the summary as JSON."""
        if isinstance(value, str | Path) and NOT_TEXT.search(str(value)):
            raise ValueError("it holds bytes that are not UTF-8 text; use another name")
        return value
