"""What every kind of study has in common."""

import pkgutil
from abc import abstractmethod
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar, Self

from alm.spec import Choice, Name
from alm.studies.goal import Goal
from alm.studies.outcome import Outcome

_MODULES = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]


class Study(Choice):
    """One case of a study file: its keys, with any sweep and case applied."""

    tag: ClassVar[str] = "kind"
    main_table: ClassVar[str]
    compared: ClassVar[tuple[str, ...]]
    """The columns whose change from the base case is reported."""
    following: ClassVar[tuple[str, ...]] = ()
    """The keys whose default follows other keys, and must be the same in every case."""

    kind: str = ""
    """The kind of study."""
    title: Name | None = None
    """The report's heading."""
    solve: Goal | None = None
    """Search for the value of one key."""

    @classmethod
    def members(cls, wanted: object = None) -> dict[str, type[Self]]:
        """The kinds of study: at least the one that is `wanted`, if there is such a kind, or else all."""
        own = str(wanted).replace("-", "_")
        for name in [own] if own in _MODULES else _MODULES:
            import_module(f"{__package__}.{name}")
        found = super().members()
        return found if wanted is None or wanted in [*found] else cls.members()

    @abstractmethod
    def check(self) -> None:
        """Read every input file, and raise what input errors can be found before running."""

    @abstractmethod
    def run(self, keep: Any = None, brief: bool = False) -> Outcome:
        """Run the case. `keep` is the base case's choice; if `brief`, only `figures` is needed."""

    def first_table(self) -> str:
        """The table in which a case that fails gets its row."""
        return self.main_table

    def cautions(self) -> Iterator[str]:
        """Warnings that follow from the keys alone, such as of those that have no effect."""
        return iter(())

    def contrasts(self, first: Self) -> Iterator[str]:
        """Warnings about comparing this case with the base case, or with the first of a sweep."""
        return iter(())

    def work(self) -> dict[str, float]:
        """Roughly the seconds that the case takes on one core, by the keys that could cut them."""
        return {}

    @property
    def uses_all_threads(self) -> bool:
        """Whether one case keeps the machine busy, so that cases should take turns."""
        return False
