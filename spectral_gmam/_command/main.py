"""The ``spectral-gmam`` command."""

import argparse
import importlib.util
import inspect
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import xarray as xr

from .. import problems
from .._declaration.problem import Problem
from .._discretization.model import Model
from .._errors import ConvergenceError, ProblemError, unknown_name
from .._results import files, provenance
from .._studies.options import METHODS, chosen_ends, guess_of
from .._studies.parameters import varied
from .._studies.solving import solve
from .._version import __version__
from . import states, values

_NOT_CONVERGED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130
_COMPONENTS_SHOWN = 8
_EXAMPLES = """\
examples:
  spectral-gmam solve burgers-huxley --set alpha=0.5 -o out.nc --plot out.png
  spectral-gmam solve my_model.py:MyProblem --start -1,0 --end end.csv -o out.nc
  spectral-gmam show out.nc

exit status: 0 converged, 1 not converged (the last path is still written), 2 bad input,
130 interrupted"""


class _Parser(argparse.ArgumentParser):
    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:  # type: ignore[override]
        # argparse would take a state such as -1,0 or -pi/2 for an option.
        joined: list[str] = []
        for word in sys.argv[1:] if args is None else args:
            if joined[-1:] in (["--start"], ["--end"]) and re.match(r"-[^-]\S|-\d", word):
                joined[-1] += f"={word}"
            else:
                joined.append(word)
        return super().parse_known_args(joined, namespace)

    def error(self, message: str) -> NoReturn:
        self.exit(_BAD_INPUT, f"{self.prog}: error: {message} (see --help)\n")


def _parser() -> argparse.ArgumentParser:
    layout: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = _Parser("spectral-gmam", description="Find most probable transition paths.", **layout)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("list", help="list the built-in problems").set_defaults(run=_list)

    solving = commands.add_parser("solve", help="minimize the action of one transition", **layout)
    solving.set_defaults(run=_solve)
    add = solving.add_argument
    add("problem", help="a name from `list`, or FILE.py:CLASS")
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a parameter, such as alpha=1/3 or 'basis=Fourier(512)'",
    )
    add(
        "--start",
        metavar="STATE",
        help="a name, numbers with commas, or a .nc, .npy or text file (default: first name)",
    )
    add("--end", metavar="STATE", help="likewise (default: second name)")
    add("--initial", metavar="FILE", help="start from a saved result")
    add("--tol", type=float, default=1e-5, help="relative error of the action (default: 1e-5)")
    add("--method", choices=METHODS, default="auto", help="(default: auto)")
    add("--images", type=int, help="number of images in the result")
    add("--duration", type=float, help="minimize over paths that take this long")
    add("--max-iterations", type=int, help="stop after this many iterations")
    add("--seed", type=int, default=0, help="how the first path breaks symmetry (default: 0)")
    add("--checkpoint", metavar="FILE", help="keep the latest path here, and resume from it")
    add("-o", "--output", metavar="FILE", help="save the result as NetCDF")

    showing = commands.add_parser("show", help="summarize a saved result")
    showing.set_defaults(run=_show)
    showing.add_argument("file", help="a file written by solve or by sg.save")
    for command in (solving, showing):
        command.add_argument("--plot", metavar="FILE", help="save a picture (.png, .pdf or .svg)")
        command.add_argument("-f", "--force", action="store_true", help="overwrite existing files")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return options.run(options)
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ProblemError, OSError) as error:
        return _fail(error, _BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("interrupted", _INTERRUPTED)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print("spectral-gmam: warning:", message, file=sys.stderr)


def _fail(error: object, status: int) -> int:
    print("spectral-gmam: error:", " ".join(str(error).split()), file=sys.stderr)
    return status


def _built_in() -> dict[str, type[Problem]]:
    kinds = [getattr(problems, name) for name in problems.__all__]
    return {kind.__module__.rpartition(".")[2].replace("_", "-"): kind for kind in kinds}


def _parameters(problem: Problem) -> str:
    pairs = provenance.parameters(problem).items()
    return ", ".join(f"{key}={provenance.plain(value)}" for key, value in pairs)


def _list(options: argparse.Namespace) -> int:
    for name, kind in _built_in().items():
        problem = kind()
        print(f"{name}\n    {inspect.cleandoc(kind.__doc__ or '').splitlines()[0]}")
        print(f"    parameters: {_parameters(problem)}\n    states: {', '.join(problem.states())}")
    return 0


def _problem(name: str, assignments: list[str]) -> Problem:
    file, colon, attribute = name.rpartition(":")
    if not colon and name not in _built_in():
        raise (
            ProblemError(f"Name the class too, as in {name}:MyProblem.")
            if name.endswith(".py")
            else unknown_name("problem", name, _built_in())
        )
    source = _from_file(Path(file), attribute) if colon else _built_in()[name]
    changes = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise ProblemError(f"--set takes NAME=VALUE, not {assignment!r}.")
        changes[key.strip()] = _parameter(source, key.strip(), text)
    try:
        if isinstance(source, type):
            taken = inspect.signature(source).parameters
            source = source(**{key: changes.pop(key) for key in list(changes) if key in taken})
        for key in changes.keys() - provenance.parameters(source).keys():
            raise unknown_name("parameter", key, provenance.parameters(source))
        return varied(source, changes) if changes else source
    except TypeError as error:
        raise ProblemError(f"Cannot make {name}: {error}. Give parameters with --set.") from None


def _from_file(path: Path, attribute: str) -> Any:
    spec = importlib.util.spec_from_file_location(f"_model_{path.stem}", path)
    if spec is None or spec.loader is None or not path.is_file():
        raise ProblemError(f"There is no Python file {path}.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(path.resolve().parent))
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise ProblemError(f"Running {path} raised {type(error).__name__}: {error}") from error
    found = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, Problem) or (isinstance(value, type) and issubclass(value, Problem))
    }
    if attribute not in found:
        raise unknown_name(f"problem in {path}:", attribute, found)
    return found[attribute]


def _parameter(source: Any, name: str, text: str) -> Any:
    """Read a value by the annotation or the default of a problem's parameter."""
    kind = source if isinstance(source, type) else type(source)
    annotation, default = None, getattr(source, name, None)
    for owner in reversed(kind.__mro__):
        annotation = inspect.get_annotations(owner).get(name, annotation)
    if (argument := inspect.signature(kind).parameters.get(name)) is not None:
        annotation = annotation if argument.annotation is argument.empty else argument.annotation
        default = argument.default if default is None else default
    optional = default is None or "None" in str(annotation) or "Optional" in str(annotation)
    return values.parameter(name, text, values.kind_of(annotation, default), optional)


def _echo(problem: Problem, texts: list[str | None], ends: list[Any], initial: Any) -> None:
    """Show what was understood, before the work begins."""
    print(f"{type(problem).__name__}({_parameters(problem)})")
    model = Model(problem, *ends)
    guess = None if initial is None else guess_of(model, initial, "initial")
    ends = chosen_ends(model, ends[0], ends[1], guess)
    for role, text, end in zip(("start", "end"), texts, ends, strict=True):
        grid = model.values(end, role)
        shown = ", ".join(
            f"{part.flat[0]:.10g}" if not np.ptp(part) else f"{part.min():.6g} to {part.max():.6g}"
            for part in grid[:_COMPONENTS_SHOWN]
        )
        source = end if isinstance(end, str) else text or "that of --initial"
        print(
            f"  {role}: {source} = ({shown}{', …' * (len(grid) > _COMPONENTS_SHOWN)})", flush=True
        )


def _check_targets(options: argparse.Namespace, *targets: str | None) -> None:
    paths = [files.check_writable(target) for target in targets if target is not None]
    for path in paths:
        if path.exists() and not options.force:
            raise ProblemError(f"{path} exists. Choose another name, or overwrite it with --force.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise ProblemError("The result and the picture need different files.")
    if options.plot is not None and Path(options.plot).suffix.lower() not in (
        ".png",
        ".pdf",
        ".svg",
        ".jpg",
    ):
        raise ProblemError(f"Cannot write the picture {options.plot}. Name a .png, .pdf or .svg.")


def _solve(options: argparse.Namespace) -> int:
    _check_targets(options, options.output, options.plot)
    problem = _problem(options.problem, options.set)
    texts = [options.start, options.end]
    ends = [text and states.state(problem, text, side) for side, text in enumerate(texts)]
    names = ("tol", "method", "images", "duration", "max_iterations", "seed", "checkpoint")
    initial = None if options.initial is None else files.load(options.initial)
    _echo(problem, texts, ends, initial)
    status = 0
    try:
        result = solve(
            problem, *ends, initial=initial, **{name: getattr(options, name) for name in names}
        )
    except ConvergenceError as error:
        result = error.result
        status = _fail(error, _INTERRUPTED if result.status == "interrupted" else _NOT_CONVERGED)
    if options.output is not None:
        files.save(result, options.output)
    _report(result, options.plot, problem)
    return status


def _show(options: argparse.Namespace) -> int:
    _check_targets(options, options.plot)
    result = files.load(options.file)
    record = provenance.recorded(result)
    print(f"{record['problem']}({', '.join(f'{k}={v}' for k, v in record['parameters'].items())})")
    _report(result, options.plot, None)
    return 0


def _report(result: xr.Dataset, picture: str | None, problem: Problem | None) -> None:
    if "action" in result and result.action.ndim:
        print(result[["action", "action_error", "status"]].to_dataframe().to_string())
    for name, variable in result.items():
        if not variable.ndim or name == "fixed_point_index" and variable.ndim == 1:
            value = variable.values.tolist()
            print(f"  {name}: {value:.10g}" if isinstance(value, float) else f"  {name}: {value}")
    if picture is not None:
        import matplotlib

        matplotlib.use("agg")
        figure = result.gmam.plot(problem=problem)
        files.write_atomically(picture, lambda temporary: figure.savefig(temporary, dpi=150))
