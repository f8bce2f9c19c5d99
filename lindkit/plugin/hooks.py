"""The four hooks through which a plugin offers its components."""

from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from lindkit.plugin.interfaces import Compressor, ExpmAction, Resolvent, Stepper

hookspec = pluggy.HookspecMarker("lindkit")
hookimpl = pluggy.HookimplMarker("lindkit")


@hookspec
def lindkit_expm_actions() -> "list[type[ExpmAction]] | None":
    """The plugin's `ExpmAction` classes."""


@hookspec
def lindkit_compressors() -> "list[type[Compressor]] | None":
    """The plugin's `Compressor` classes."""


@hookspec
def lindkit_steppers() -> "list[type[Stepper]] | None":
    """The plugin's `Stepper` classes."""


@hookspec
def lindkit_resolvents() -> "list[type[Resolvent]] | None":
    """The plugin's `Resolvent` classes."""
