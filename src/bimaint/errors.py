"""The errors that bimaint raises on purpose. The command line turns each into exit code 2."""


class BimaintError(Exception):
    """Base of every error that names a cause the user can put right."""


class InputError(BimaintError, ValueError):
    """Invalid data or options. `faults` holds one line per fault: file, place and cause."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(self.faults)


class ModelError(BimaintError, ValueError):
    """A Pyomo model that is malformed, or that no method supports."""


class SolverError(BimaintError, RuntimeError):
    """A solver that is missing or that broke down."""


class MissingSolverError(InputError, SolverError):
    """A solver was named that is not installed. Either of its bases catches it."""
