"""What every kind of study has in common."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar

from pydantic import PlainSerializer, PlainValidator

from alm.scenarios.file import ScenarioFile
from alm.scenarios.generator import Generator
from alm.scenarios.history import Resampled
from alm.scenarios.set import ScenarioSet
from alm.scenarios.shocks import Shocks, shocked
from alm.scenarios.stream import Source, Stream, stream_of
from alm.spec import Choice, Name
from alm.studies.goal import Goal
from alm.studies.outcome import Outcome


class Study(Choice):
    """One case of a study file: its keys, with any sweep and case applied."""

    tag: ClassVar[str] = "kind"
    main_table: ClassVar[str]
    """The table in which a case that fails gets its row."""
    compared: ClassVar[tuple[str, ...]]
    """The columns whose change from the base case is reported."""

    kind: str = ""
    """The kind of study."""
    title: Name | None = None
    """The report's heading."""
    solve: Goal | None = None
    """Search for the value of one key."""

    @abstractmethod
    def check(self) -> None:
        """Read every input file, and raise what input errors can be found before running."""

    @abstractmethod
    def run(self, keep: Any = None, brief: bool = False) -> Outcome:
        """Run the case. `keep` is the base case's choice; if `brief`, only `figures` is needed."""

    @property
    def uses_all_threads(self) -> bool:
        """Whether one case keeps the machine busy, so that cases should take turns."""
        return False


def _choose_source(given: Any) -> Any:
    if isinstance(given, ScenarioSet | ScenarioFile):
        return given
    if isinstance(given, dict) and "model" not in given and ("file" in given or "files" in given):
        return ScenarioFile.model_validate(given)
    if isinstance(given, dict) and "model" not in given:
        raise ValueError(f"needs a file, or a model: one of {', '.join(Generator.members())}.")
    return Generator.choose(given)


def _describe_source(source: Any) -> Any:
    if isinstance(source, ScenarioSet):
        return {"in_memory": repr(source)}
    return source.model_dump(mode="json", by_alias=True, exclude_none=True)


class ScenarioStudy(Study):
    """A study that runs on scenarios."""

    scenarios: Annotated[Any, PlainValidator(_choose_source), PlainSerializer(_describe_source)]
    """A generator, named by `model`; or a `file`."""
    shocks: Shocks = Shocks()
    """Changes to the scenarios."""

    @property
    def source(self) -> Source:
        """The scenarios, with their shocks."""
        return shocked(self.scenarios, self.shocks)

    def stream(self) -> Stream:
        """The scenarios as this kind of study asks for them."""
        return stream_of(self.source)

    def input_notes(self) -> list[str]:
        """Warnings from reading a history."""
        if isinstance(self.scenarios, Resampled) and self.scenarios.history:
            return list(self.scenarios.history.read().notes)
        return []

    @property
    def uses_all_threads(self) -> bool:
        return self.stream().count >= 50_000
