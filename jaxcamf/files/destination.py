"""The one place that decides what may be written, and writes it.

No input is replaced or deleted, and no file that jaxcamf did not write. An earlier run is replaced only when that
is asked for, and then whole. A command checks before its work, and the same check runs again when it saves.
"""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from jaxcamf.errors import InputError, keep_verbatim
from jaxcamf.files.atomic import write_together
from jaxcamf.files.kinds import KINDS, RESULT, Kind
from jaxcamf.files.locks import held
from jaxcamf.files.ownership import RECORD_NAME, digest_of, is_listed, is_own, record_of
from jaxcamf.files.signatures import CATALOGUE, RESULT_FILE


def user_path(path: str | PathLike[str]) -> Path:
    """A shell leaves the ~ of `--out=~/run` as it is, and so does Python."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        raise InputError(f"{path}: there is no such home folder") from None


def _refusal(path: Path, why: str) -> InputError:
    error = InputError(f"{path} {why}")
    keep_verbatim(error, [str(path)])
    return error


def refuse_inputs(paths: Iterable[Path], inputs: Collection[Path]) -> None:
    for path in paths:
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise _refusal(path, "is an input of this run, and would be lost; choose another --out")


def refuse_others_files(paths: Iterable[Path], is_ours: Callable[[Path], bool] = is_own) -> None:
    for path in paths:
        if any(parent.exists() and not parent.is_dir() for parent in path.parents):
            raise _refusal(path.parent, "is not a folder; choose another --out")
        if (path.exists() or path.is_symlink()) and not is_ours(path):
            was_ours = is_listed(path) or CATALOGUE.fits(path)
            whose = "was changed after jaxcamf wrote it" if was_ours else "was not written by jaxcamf"
            raise _refusal(path, f"{whose}, so it is never replaced; move it, or choose another --out")


def refuse_existing(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.exists():
            raise _refusal(path, "exists; choose another --out, or pass --overwrite to replace it")


@dataclass(frozen=True)
class Destination:
    """A folder that a run is saved in. Its files go by their names within it, such as `figures/corner.pdf`.

    Attributes:
        folder: it need not exist.
        kind: of the run.
        inputs: the files that the run was made from.
    """

    folder: Path
    kind: Kind
    inputs: Collection[Path] = ()

    @contextmanager
    def claimed(self, names: Collection[str], overwrite: bool, resume: bool | None = None) -> Iterator[None]:
        """Hold the folder for a command's work, once it is sure that the command will be allowed to save.

        Args:
            names: all the files that it may write.
            overwrite: whether it may replace an earlier run.
            resume: whether it goes on from a checkpoint, if there is one. None for a command that cannot.
        """
        with held(self.folder):
            unfinished = self.kind.checkpoint_in(self.folder)
            resumed = bool(resume and unfinished)
            self._refuse_losses(names)
            if unfinished and not (resumed or overwrite):
                go_on = "choose another --out" if resume is None else "pass --resume to go on"
                what = self.kind.noun if self.kind.is_saved_in(self.folder) else "an unfinished run"
                raise _refusal(self.folder, f"holds {what}; {go_on}, or --overwrite to start again")
            if resume and not (resumed or overwrite) and self.kind.is_saved_in(self.folder):
                raise _refusal(
                    self.folder, "holds a finished run, so there is nothing to resume; --overwrite replaces it"
                )
            if not (resumed or overwrite):
                self._refuse_earlier_run(names)
                # They would pass for this run's.
                refuse_existing(self.kind.files_in(self.folder))
            yield

    def replace(self, contents: Mapping[str, bytes], overwrite: bool) -> None:
        """Save a run. With `overwrite`, no file of an earlier one is left, but for a checkpoint."""
        with held(self.folder):
            self._refuse_losses(contents)
            if not overwrite:
                self._refuse_earlier_run(contents)
            self._write(contents, self._earlier_run(contents) if overwrite else [])

    def check_addition(self, names: Collection[str]) -> None:
        """Raise what `add` would for files of these names."""
        paths = [self.folder / name for name in names]
        refuse_inputs(paths, self.inputs)
        refuse_others_files(paths)

    def add(self, contents: Mapping[str, bytes], outdated: Collection[Path] = ()) -> None:
        """Write files that are made from the run, in place of any earlier version of them and of the `outdated`."""
        with held(self.folder):
            self.check_addition(contents)
            refuse_inputs(outdated, self.inputs)
            self._write(contents, outdated)

    def discard_checkpoint(self) -> None:
        write_together({}, self.kind.checkpoint_in(self.folder))

    def _result_folders(self, names: Collection[str]) -> list[Path]:
        """The subfolders in which this run saves results of its own."""
        paths = (self.folder / name for name in names)
        return [path.parent for path in paths if path.name == RESULT_FILE and path.parent != self.folder]

    def _earlier_run(self, names: Collection[str]) -> list[Path]:
        below = [path for folder in self._result_folders(names) for path in RESULT.everything_in(folder)]
        return self.kind.files_in(self.folder) + below

    def _refuse_losses(self, names: Collection[str]) -> None:
        self.check_addition(names)
        refuse_inputs(self._earlier_run(names), self.inputs)
        _refuse_other_kinds(self.folder, self.kind)
        for folder in self._result_folders(names):
            _refuse_other_kinds(folder, RESULT)

    def _refuse_earlier_run(self, names: Collection[str]) -> None:
        below = [folder for folder in self._result_folders(names) if RESULT.everything_in(folder)]
        if self.kind.is_saved_in(self.folder) or below:
            folder, kind = (below[0], RESULT) if below else (self.folder, self.kind)
            raise _refusal(folder, f"holds {kind.noun}; choose another --out, or pass --overwrite to replace it")
        refuse_existing(self.folder / name for name in names)

    def _write(self, contents: Mapping[str, bytes], earlier: Collection[Path]) -> None:
        """Write the files and remove the `earlier` ones, with the record of each folder that changes."""
        written = {self.folder / name: content for name, content in contents.items()}
        removed = [path for path in dict.fromkeys(earlier) if path not in written]
        folders = sorted({path.parent for path in (*written, *removed)})
        with ExitStack() as stack:
            for folder in folders:
                stack.enter_context(held(folder))
                record = {name: x for name, x in record_of(folder).items() if folder / name not in removed}
                record |= {path.name: digest_of(x) for path, x in written.items() if path.parent == folder}
                if record:
                    written[folder / RECORD_NAME] = json.dumps(record, indent=1).encode()
                else:
                    removed.append(folder / RECORD_NAME)
            write_together(written, removed)
        self._remove_if_empty(folders)

    def _remove_if_empty(self, folders: Iterable[Path]) -> None:
        emptied = {level for folder in folders for level in (folder, *folder.parents) if self.folder in level.parents}
        for folder in sorted(emptied, reverse=True):
            with suppress(OSError):
                folder.rmdir()


def _refuse_other_kinds(folder: Path, kind: Kind) -> None:
    """A folder that holds several kinds already, as earlier releases allowed, may still have each made again."""
    present = [other for other in KINDS if other.is_saved_in(folder) or other.checkpoint_in(folder)]
    if present and not any(map(kind.may_join, present)):
        raise _refusal(folder, f"holds {present[0].noun}, and a folder holds one run; choose another --out")
