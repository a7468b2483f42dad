"""What a radar is: its parameters, its path, the ground under it, and the design formulas."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any


class _Moved(ModuleType):
    """Stands in for a module that was released here, and now lies with the kernels that use it."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(import_module(self.__name__.replace(".radar.", ".dsp.long_aperture.")), name)


sys.modules.update({name: _Moved(name) for name in (f"{__name__}.hyperbola", f"{__name__}.hypotheses")})
