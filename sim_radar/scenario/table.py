"""What a scenario's tables share."""

from typing import Annotated

from pydantic import Field

from stream_proc.errors import Checked

Decibels = Annotated[float, Field(ge=-50, le=150)]
Speed = Annotated[float, Field(ge=-1000, le=1000)]
Distance = Annotated[float, Field(ge=-1e6, le=1e6)]


class Table(Checked):
    """A table of a scenario file. An unknown key is an error."""

    def changed(self, *keys: str) -> list[str]:
        """Those of these keys that do not have their default."""
        fields = type(self).model_fields
        defaults = {key: fields[key].get_default(call_default_factory=True, validated_data={}) for key in keys}
        return [key for key in keys if getattr(self, key) != defaults[key]]
