"""The base class of every command's result, and `load`, which opens a result folder."""

import shutil
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Concatenate, ParamSpec, Self, TypeVar, overload

import pandas as pd

from cpue.calling import in_python, warn
from cpue.errors import CpueError, InputError, Notice, listing, one_per_cause
from cpue.options import spell, spell_command
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.results.overwriting import recorded_run
from cpue.results.reading import Run, Stored
from cpue.results.writing import PublicFolder, ResultFolder
from cpue.storage import read_run, write_bytes
from cpue.tables.load import as_pandas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")
Next = TypeVar("Next")

_COPIES: "weakref.WeakKeyDictionary[Result, str]" = weakref.WeakKeyDictionary()

_KG_IN_A_TONNE = 1000
_OF_THE_REPORT = ("report.", "figures/", "document")  # how the names of its files start

# The `command` of run.json, and the class that reads it. Each is imported only when needed.
RESULTS = {
    "audit": "cpue.workflows.audit:Audit",
    "characterise": "cpue.workflows.characterise:Characterisation",
    "compare": "cpue.workflows.compare:Comparison",
    "demo": "cpue.workflows.demo:Demo",
    "experiment": "cpue.workflows.experiment:Experiment",
    "groom": "cpue.workflows.groom:Grooming",
    "lengths": "cpue.workflows.lengths:StandardisedLengths",
    "run": "cpue.workflows.project.result:Project",
    "simulate": "cpue.workflows.simulate:Simulation",
    "standardise": "cpue.workflows.standardise.result:Standardisation",
    "assess": "cpue.workflows.assess:Assessment",
    "evaluate": "cpue.workflows.evaluate:Evaluation",
    "quota": "cpue.workflows.evaluate:Quota",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ABC):
    """The base of every result.

    A result prints in a line, shows its summary in a notebook, and can be sent to another
    process. It can be passed wherever its folder can.

    Attributes:
        tables: Each table of the result folder, by name.
        notices: Every warning and note.
        run: The settings, inputs and version behind the result.
        folder: Where it was saved or loaded from, if anywhere.
        private_notices: After a run with `public`, its warnings in full. They are never saved.
    """

    # A subclass is a frozen dataclass with `tables` and `notices`. It sets `command`, and gives
    # `_headline`, `_summary`, `_pages` and `_read`. `RESULTS`, below, lists it for `cpue.load`.
    command: ClassVar[str]
    _digits: ClassVar[int] = 10
    _notice_form: ClassVar[Callable[[Notice], Any]] = asdict

    run: Run = field(default_factory=Run)
    folder: Path | None = None
    private_notices: tuple[Notice, ...] = ()
    _stored: Stored | None = None  # if it was loaded
    _checksum: str = ""  # of the run.json in `folder`

    if TYPE_CHECKING:

        @property
        def tables(self) -> Mapping[str, pd.DataFrame]: ...
        @property
        def notices(self) -> tuple[Notice, ...]: ...

    @in_python
    def summary(self) -> Summary:
        """The main facts, tables and warnings: text at a console, and HTML in a notebook."""
        return self._summary()

    @in_python
    def table(self, name: str) -> pd.DataFrame:
        """A copy of one of `tables`, such as `"index"`."""
        if name not in self.tables:
            raise InputError(f"No table is called {name!r}. Choose: {listing(self.tables, 60)}.")
        return self.tables[name].copy()

    @in_python
    def residuals(self) -> pd.DataFrame:
        """A row for each observation that was fitted, with its `residual`."""
        raise InputError(f"The result of `cpue {self.command}` has no residuals. See its `tables`.")

    @in_python
    def figure_names(self) -> list[str]:
        """The names that `plot` takes: those of the report's figures."""
        from cpue.report.gallery import figure_names

        if self._pictures:
            return list(self._pictures)
        pages: list[Callable[[], Page]] = []
        with suppress(CannotDraw):
            for page in self._pages():
                pages.append(page)
        with suppress(CannotDraw):
            return figure_names(pages[-1]) if pages else []
        return []

    @in_python
    def plot(self, name: str | None = None) -> "Figure":
        """Draw one of the report's figures.

        Args:
            name: One of `figure_names()`, such as `"index"`. Default: the main figure.

        Returns:
            A new Matplotlib figure, to change, `savefig` or `show`.
        """
        from cpue.report.gallery import draw_figure, picture_figure

        name, reason = name or self._main_figure, ""
        try:
            for page in self._pages():
                if figure := draw_figure(page, name):
                    return figure
        except CannotDraw as error:
            reason = f" {error}"
        if picture := self._pictures.get(name or next(iter(self._pictures), "")):
            return picture_figure(picture)
        names = listing(self.figure_names(), 60) or "none"
        raise InputError(f"No figure is called {name!r}. This result has: {names}.{reason}")

    @in_python
    def save(self, out: str | PathLike[str], *, report: bool = True) -> Self:
        """Write the result folder that the command would, for `cpue.load` to read.

        Args:
            out: The folder. No file of yours in it is lost.
            report: Whether to write `report.html` and its figures. A loaded result is saved as it
                was read, so it has a report only if its folder did.

        Returns:
            The same result, with its new `folder`.
        """
        inputs = [path for path in self.run.paths if path.exists()]
        kind = PublicFolder if self.run.details.get("public") else ResultFolder
        folder = kind(Path(out).expanduser(), inputs, command=self.command)
        if self._stored:
            self._copy(self._stored, folder, report)
            return self._saved_in(folder)
        return self._write(folder, report)._saved_in(folder)

    def pipe(
        self,
        step: Callable[Concatenate[Self, Arguments], Next],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Next:
        """Call `step(result, ...)`, as in `cpue.simulate().pipe(cpue.standardise, model="glm")`."""
        return step(self, *args, **kwargs)

    def __fspath__(self) -> str:
        """Its folder if that still holds it, or else a private copy that lasts as long as it."""
        if self.folder and holds_run(self.folder, self._checksum):
            return str(self.folder)
        if self not in _COPIES:
            private = tempfile.mkdtemp(prefix="cpue-")
            weakref.finalize(self, shutil.rmtree, private, ignore_errors=True)
            _COPIES[self] = str(self.save(Path(private, type(self).__name__), report=False).folder)
        return _COPIES[self]

    def __repr__(self) -> str:
        count = sum(notice.warning for notice in self._announced)
        return (
            f"<{type(self).__name__}: {self._headline}; {count} warning{'s' if count != 1 else ''}>"
        )

    def _repr_html_(self) -> str:
        summary, picture = self._summary(), None
        with suppress(CpueError):
            picture = self.plot()._repr_png_()  # type: ignore[attr-defined]
        return summary.html(picture, self.tables)

    __eq__, __hash__ = object.__eq__, object.__hash__

    # Methods that a subclass provides

    _main_figure: ClassVar[str | None] = None  # None is the report's first

    @property
    @abstractmethod
    def _headline(self) -> str:
        """A few words for `repr`."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    @abstractmethod
    def _pages(self) -> Iterator[Callable[[], Page]]:
        """Yield functions that make the report, the whole report last.

        A cheaper part of it may come first, so that `plot` can try that.
        """

    @classmethod
    @abstractmethod
    def _read(cls, stored: Stored) -> Self:
        """The result in a folder. `cpue.load` adds the fields of this base."""

    @property
    def _announced(self) -> list[Notice]:
        """The notices that a command would print."""
        account = getattr(self, "account", None)
        return account.to_announce(self.notices) if account else one_per_cause(self.notices)

    def _write(self, folder: ResultFolder, report: bool) -> Self:
        """Write the tables, run.json and report, and return the result as it was written."""
        self._write_tables(folder)
        self._record(folder)
        if report and (pages := list(self._pages())):
            folder.write_report(pages[-1]())
        return self

    def _write_tables(self, folder: ResultFolder) -> None:
        folder.write(self.tables, digits=self._digits)

    # Helpers for subclasses

    @classmethod
    def _from(cls, plain: Any, **more: Any) -> Self:
        """Wrap a lower layer's dataclass, from which this class also inherits."""
        return cls(**{each.name: getattr(plain, each.name) for each in fields(plain)} | more)

    def _table_fields(self) -> dict[str, pd.DataFrame]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: table for name, table in values.items() if isinstance(table, pd.DataFrame)}

    def _record(self, folder: ResultFolder) -> None:
        folder.record(
            self.run.settings,
            self.notices,
            notice_form=type(self)._notice_form,
            inputs=self.run.inputs,
            package_version=self.run.package_version,
            **self.run.details,
        )

    def _saved_in(self, folder: ResultFolder) -> Self:
        changes: dict[str, Any] = {"notices": folder.with_notices(self.notices)}
        checksum = read_run(folder.path)["checksum"]
        return replace(self, folder=folder.path.absolute(), _checksum=checksum, **changes)

    def _copy(self, stored: Stored, folder: ResultFolder, report: bool) -> None:
        with folder.adding() as stage:
            for name, content in stored.files.items():
                if report or not name.startswith(_OF_THE_REPORT):
                    write_bytes(content, stage / name)
        types = stored.record.get("column_types", {})
        folder.column_types |= {name: types[name] for name in types if name not in stored.edited}
        self._record(folder)

    @property
    def _pictures(self) -> dict[str, bytes]:
        return self._stored.pictures if self._stored else {}


class CannotDraw(InputError):
    """A loaded folder lacks the data for its figures, so its stored images are used instead."""


def holds_run(folder: Path, checksum: str) -> bool:
    """Whether no later run or edit has changed the folder."""
    try:
        is_same_run = bool(checksum) and read_run(folder).get("checksum") == checksum
    except InputError:
        return False
    run = recorded_run(folder)
    return is_same_run and not run.is_record_edited and all(map(run.is_untouched, run.hashes))


def records_of(source: Any) -> Any:
    """The logbook of a simulation or of a grooming. Any other source is returned as it is."""
    if isinstance(source, list | tuple):
        return [records_of(each) for each in source]
    if not isinstance(source, Result):
        return source
    if not hasattr(source, "logbook"):
        raise InputError(
            f"The result of `cpue {source.command}` is not a logbook. Give a file, a table, or "
            f"the result of {spell_command('groom')} or {spell_command('simulate')}."
        )
    if source.run.details.get("public"):
        raise InputError(
            f"A public result holds no records. Give one made without {spell('public', True)}."
        )
    return source.logbook


def catches_of(source: Any) -> Any:
    """A simulation's true catches in tonnes, or another source as pandas would hold it."""
    if isinstance(source, Result) and source.command == "simulate":
        truth = source.tables["biomass"]
        tonnes = truth["catch"] / _KG_IN_A_TONNE
        return pd.DataFrame({"fishing_year": truth["fishing_year"], "catch": tonnes})
    return as_pandas(source)


Kind = TypeVar("Kind", bound=Result)


@overload
def load(folder: str | PathLike[str]) -> Result: ...
@overload
def load(folder: str | PathLike[str], kind: type[Kind]) -> Kind: ...
@in_python
def load(folder: str | PathLike[str], kind: type[Result] = Result) -> Result:
    """Open a result folder, from this release or an earlier one.

    Nothing in the folder is run as code. A file that has been edited or lost since the run is
    named in a warning.

    Args:
        folder: The `out` of a command or function, or where a result was saved.
        kind: The class to expect, such as `cpue.Standardisation`, for an editor's hints.

    Returns:
        The kind of result that wrote the folder, such as a `Standardisation`.

    Raises:
        InputError: If the folder is unfinished, damaged or from a later format.
    """
    if isinstance(folder, kind):
        return folder
    if not isinstance(folder, str | PathLike):
        raise InputError(f"Cannot load a {type(folder).__name__}. Give a result folder's path.")
    path = Path(folder).expanduser()
    stored = Stored.read(path, getattr(kind, "command", None), recorded_run(path).hashes)
    command = str(stored.record.get("command"))
    if command not in RESULTS:
        raise InputError(
            f"{folder} was written by `cpue {command}`, and only the results of "
            f"{listing(RESULTS)} can be loaded. Read its tables as CSV."
        )
    module, name = RESULTS[command].split(":")
    try:
        result: Result = getattr(import_module(module), name)._read(stored)
        result = replace(result, run=Run.from_record(stored.record))
        if stored.edited:  # find now, and not when it is printed, what an edit has removed
            repr(result)
            result._summary()
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        edited = f" Changed since the run: {listing(stored.edited)}." if stored.edited else ""
        raise InputError(
            f"{folder} is damaged: its files are not as `cpue {command}` writes them "
            f"({type(error).__name__}: {error}).{edited} Get a new copy, or run it again."
        ) from error
    warn(stored.doubts)
    checksum = stored.record.get("checksum", "")
    return replace(result, folder=stored.path.absolute(), _stored=stored, _checksum=checksum)
