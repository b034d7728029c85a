"""The `iamkit` command. Heavy imports wait until a command needs them."""

import contextlib
import inspect
import signal
import sys
import threading
import warnings
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, Parameter

import iamkit
from iamkit._basics.errors import IamkitError, IamkitWarning

app = App(name="iamkit", help="Integrated assessment models of climate and economy.", version=iamkit.__version__)

_format_in_full = warnings.formatwarning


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
    function: Any
    if study.lower().endswith(".toml"):
        function, arguments = iamkit.run_study, [Path(study), out]
    elif study in (studies := iamkit.installed("studies")):
        function, arguments = studies[study], [out]
    else:
        raise IamkitError(f"{IamkitError.unknown('study', study, studies)} Or give a file whose name ends in .toml.")
    models = model[0] if model and len(model) == 1 else model
    given = {"model": models, "paths": paths, "seed": seed, "client": scheduler}
    given |= {"all_paths": all_paths or None, "adaptive": adaptive or None}
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() - inspect.signature(function).parameters.keys():
        flag = name.replace("client", "scheduler").replace("_", "-")
        raise IamkitError(f"The study {study} has no use for --{flag}. Leave it out.")
    with contextlib.ExitStack() as stack:
        if scheduler is not None:
            from iamkit._study.executors.dask import connect

            options["client"] = stack.enter_context(connect(scheduler))
        summary = function(*arguments, **options)
    _print_table(summary)
    print(f"Report: {out / 'report.html'}")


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

    if not (found := entry_points(group="iamkit.commands", name="explore")):
        raise IamkitError('The explorer is not registered. In a clone of iamkit, run: pip install ".[explore]"')
    with found["explore"].load()(path, port=port) as explorer, contextlib.suppress(KeyboardInterrupt):
        print(f"The explorer is at {explorer.url}\nCtrl-C stops it.", flush=True)
        if browser:  # a browser in the terminal would hold this thread
            threading.Thread(target=webbrowser.open, args=[explorer.url], daemon=True).start()
        explorer.wait()


@app.command(name="list")
def list_installed() -> None:
    """Show the installed models, model parts, plug-ins and studies."""
    for kind in ("models", "parts", "plugins", "studies"):
        print(kind.replace("plugins", "plug-ins").capitalize())
        for name, found in iamkit.installed(kind).items():
            summary = (inspect.getdoc(found) or "").partition("\n")[0].replace("`", "")
            print(f"  {name:<23} {summary}")


def _print_table(table: Any) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from iamkit._study.report.document import format_table

    header, rows = format_table(table)
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for column, (title, kind) in enumerate(header):
        # Headers wrap, but a number must never be cut short.
        width = max(len(word) for word in [*title.split(), *(row[column][0] for row in rows)])
        shown.add_column(Text(title), justify="right" if kind else "left", width=width)
    for row in rows:
        shown.add_row(*(Text(text) for text, _ in row))
    Console(width=sum((column.width or 0) + 3 for column in shown.columns)).print(shown)


def _repeat_lost_interrupt(error: Any) -> None:
    """Python drops a Ctrl-C that lands in a finaliser, and JAX and h5py run many."""
    if issubclass(error.exc_type, KeyboardInterrupt):
        threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()
    else:
        sys.__unraisablehook__(error)


def _format_warning(message: Warning | str, category: type[Warning], *place: Any, **options: Any) -> str:
    """Show our own warnings without the line of code that gave them, which tells the user of a command nothing."""
    if issubclass(category, IamkitWarning):
        return f"Warning: {message}\n"
    return _format_in_full(message, category, *place, **options)


def main() -> None:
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
