"""The lines of progress that a terminal shows while a command works."""

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TimeElapsedColumn
from rich.text import Text


class _Count(ProgressColumn):
    """The steps done, out of their total if that is known."""

    def render(self, task: Task) -> Text:
        if task.total is None:
            return Text(f"{task.completed:,.0f}" if task.completed else "")
        return Text(f"{task.completed:,.0f}/{task.total:,.0f}")


def progress_bars(console: Console) -> Progress:
    """A display whose lines vanish when the work is done. It shows nothing outside a terminal."""
    columns = "{task.description}", BarColumn(), _Count(), TimeElapsedColumn()
    return Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
    )
