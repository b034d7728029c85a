"""The `iamkit` command. Heavy imports wait until a command needs them."""

import contextlib
import inspect
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import App, Parameter

import iamkit
from iamkit._basics.errors import IamkitError, IamkitWarning

if TYPE_CHECKING:
    import pandas as pd

app = App(name="iamkit", help="Integrated assessment models of climate and economy.", version=iamkit.__version__)

_default_format_warning = warnings.formatwarning


@app.command
def run(
    study: str,
    /,
    *,
    out: Path = Path("results"),
    model: Annotated[list[str] | None, Parameter(negative="")] = None,
    paths: int | None = None,
    seed: int | None = None,
    scheduler: str | None = None,
    all_paths: Annotated[bool, Parameter(negative="")] = False,
    adaptive: Annotated[bool, Parameter(negative="")] = False,
) -> None:
    """Run a study, and write its results, figures and report. Finished cases are not run again.

    Args:
        study: The name of an installed study, or a TOML study file.
        out: The folder to write to.
        model: A model, for a study that takes one. Repeat it for several. Settings may follow a name or an IAMC
            file, as in dice2016,climate=fair or runs.csv,reference=Base.
        paths: The number of Monte Carlo paths.
        seed: The seed of the random draws.
        scheduler: The address of a Dask scheduler that runs the cases.
        all_paths: Save every path, in a study that otherwise saves means and bands.
        adaptive: Add the best adaptive policy, in a study that offers it.
    """
    function, arguments = _find_study(study, out)
    options: dict[str, object] = {}
    if model is not None:
        options["model"] = model[0] if len(model) == 1 else model
    if paths is not None:
        options["paths"] = paths
    if seed is not None:
        options["seed"] = seed
    if scheduler is not None:
        options["client"] = scheduler  # replaced by a client once the options are checked
    if all_paths:
        options["all_paths"] = True
    if adaptive:
        options["adaptive"] = True
    _check_options(study, function, options)

    with contextlib.ExitStack() as stack:
        if scheduler is not None:
            from iamkit._study.executors.dask import connect

            options["client"] = stack.enter_context(connect(scheduler))
        summary = function(*arguments, **options)
    _print_table(summary)
    print(f"Report: {out / 'report.html'}")


def _find_study(study: str, out: Path) -> tuple[Callable[..., "pd.DataFrame"], list[Path]]:
    """Return the function that runs a study file or an installed study, and its positional arguments."""
    if study.lower().endswith(".toml"):
        return iamkit.run_study, [Path(study), out]
    studies = iamkit.installed("studies")
    if study not in studies:
        raise IamkitError(f"{IamkitError.unknown('study', study, studies)} Or give a file whose name ends in .toml.")
    return studies[study], [out]


def _check_options(study: str, function: Callable[..., object], options: dict[str, object]) -> None:
    """Refuse an option for which the function of the study has no parameter."""
    parameters = inspect.signature(function).parameters
    for name in options:
        if name not in parameters:
            flag = "scheduler" if name == "client" else name.replace("_", "-")
            raise IamkitError(f"The study {study} has no use for --{flag}. Leave it out.")


@app.command
def explore(
    path: Path | None = None, /, *, port: int = 0, browser: Annotated[bool, Parameter(show_default=False)] = True
) -> None:
    """Move parameters in the browser, and watch the optimal policy follow.

    Args:
        path: A result file, a study's folder or a study file. By default, the model of Fries and Quante.
        port: The port on this computer; 0 takes a free one.
        browser: Whether to open the page, or only print its address.
    """
    import webbrowser
    from importlib.metadata import entry_points

    registered = entry_points(group="iamkit.commands", name="explore")
    if not registered:
        raise IamkitError('The explorer is not registered. In a clone of iamkit, run: pip install ".[explore]"')
    start_explorer = registered["explore"].load()
    with start_explorer(path, port=port) as explorer, contextlib.suppress(KeyboardInterrupt):
        print(f"The explorer is at {explorer.url}\nCtrl-C stops it.", flush=True)
        if browser:  # a text browser, which runs in the terminal, would block this thread
            threading.Thread(target=webbrowser.open, args=[explorer.url], daemon=True).start()
        explorer.wait()


@app.command(name="list")
def list_installed() -> None:
    """Show the installed models, model parts, plug-ins and studies."""
    for kind in ("models", "parts", "plugins", "studies"):
        print(kind.replace("plugins", "plug-ins").capitalize())
        for name, class_or_function in iamkit.installed(kind).items():
            summary = (inspect.getdoc(class_or_function) or "").partition("\n")[0].replace("`", "")
            print(f"  {name:<23} {summary}")


def _print_table(table: "pd.DataFrame") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from iamkit._study.report.document import format_table

    header, rows = format_table(table)
    rich_table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    total_width = 0
    for index, heading in enumerate(header):
        # A heading may wrap between its words, but a number must never be cut short.
        unbreakable = heading.text.split() + [row[index].text for row in rows]
        width = max(len(text) for text in unbreakable)
        rich_table.add_column(Text(heading.text), justify="right" if heading.style == "number" else "left", width=width)
        total_width += width + 3  # with padding and the gap between columns
    for row in rows:
        rich_table.add_row(*(Text(cell.text) for cell in row))
    Console(width=total_width).print(rich_table)


def _repeat_lost_interrupt(error: "sys.UnraisableHookArgs") -> None:
    """Send Ctrl-C again if it has landed in a finaliser, where Python ignores it. JAX and h5py run many finalisers."""
    if issubclass(error.exc_type, KeyboardInterrupt):
        threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()
    else:
        sys.__unraisablehook__(error)


def _format_warning(message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any) -> str:
    """Format iamkit's warnings without the line of code that gave them, which tells the user of a command nothing."""
    if issubclass(category, IamkitWarning):
        return f"Warning: {message}\n"
    return _default_format_warning(message, category, *args, **kwargs)


def main() -> None:
    """Run the command line. An `IamkitError` or Ctrl-C ends it with a message instead of a traceback."""
    sys.unraisablehook = _repeat_lost_interrupt
    warnings.formatwarning = _format_warning
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # Greek letters, on a console that has none
    app.suppress_keyboard_interrupt = False
    try:
        app()
    except IamkitError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        print("Interrupted. Finished cases are saved; run the same command to continue.", file=sys.stderr)
        sys.exit(130)
