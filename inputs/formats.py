"""Tells a file's format by its content, and never chooses between two that fit equally well."""

from collections.abc import Mapping
from enum import IntEnum
from types import ModuleType

from inputs.errors import InputError, unknown
from inputs.spec import Params
from inputs.textfile import TextFile


class Fit(IntEnum):
    """What a format's `fit` says of a file."""

    NO = 0
    BY_NAME = 1  # or by a faint likeness: enough for its reader to say what is wrong
    POSSIBLE = 2
    SURE = 3


def about(module: ModuleType) -> str:
    return (module.__doc__ or "").partition("\n")[0].rstrip(".")


def choose_format(
    file: TextFile, formats: Mapping[str, ModuleType], options: Params, *context: object
) -> ModuleType:
    """A format is a module with `fit(file, *context)`, `read`, and `KEYS`: the options that are its own."""
    name = (getattr(options, "format", None) or "").lower()
    own_keys = {key for module in formats.values() for key in getattr(module, "KEYS", ())}
    given = sorted(own_keys & options.model_dump(exclude_none=True).keys())

    def untaken(module: ModuleType) -> list[str]:
        return [key for key in given if key not in getattr(module, "KEYS", ())]

    if name and name not in formats:
        raise unknown("format", name, formats)
    if not name:
        fits = {each: (module.fit(file, *context), not untaken(module)) for each, module in formats.items()}
        file.line, best = 0, max(fits.values())
        if best[0] == Fit.NO:
            raise InputError(
                f"it is in none of the formats {', '.join(formats)}; "
                "add ,format=NAME to hear what one of them finds wrong"
            )
        name, *others = (each for each in formats if fits[each] == best)
        if others and best[0] > Fit.BY_NAME:
            readings = " or ".join(f"{each} ({about(formats[each])})" for each in (name, *others))
            raise InputError(f"it could be {readings}; choose, as in {file.path},format={name}")
    if keys := untaken(formats[name]):
        raise InputError(f"{keys[0]}= does not apply to the format {name}")
    file.note(f"format={name}: {about(formats[name])}")
    return formats[name]
