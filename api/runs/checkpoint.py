"""A checkpoint folder's `run.json`, which says what run the chains in it belong to."""

import json
import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from ..data.errors import DataError
from ..models.mixture import Mixture
from ..samplers.runs.watch import Watch, checkpoint_draft
from .identity import describes, description, explains, has_digest, recognise

FORMAT = 2


class Checkpoint:
    """A folder that is new, empty, or holds a run.

    Attributes
    ----------
    saved : the content of `run.json`; empty for a new run.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.folder = folder = Path(path).expanduser().absolute()
        self._file, self._name = folder / "run.json", f"checkpoint={str(folder)!r}"
        self.saved = self._read() if self._file.exists() else {}
        empty = not folder.exists() or (
            folder.is_dir() and {*os.listdir(folder)} <= {"draft-run.json"}
        )
        if not (self.saved or empty):
            raise DataError(f"{self._name} is in use. Name a new or an empty folder.")

    def mixture_among(self, readings: Iterable[Mixture]) -> Mixture:
        """The reading of the call that the run began under; for a new run, the first."""
        if not self.saved:
            return next(iter(readings))
        model, hint = self.saved["model"], ""
        if self.saved["format"] > 1:
            try:
                mixture = recognise(readings, partial(describes, model))
            except (KeyError, TypeError) as error:
                raise self._damaged() from error
        else:
            # The user may vouch for the prior. The last reading has the first release's defaults.
            given = list(readings)
            first_chain = Watch(0, 0, checkpoint=self.folder).open()

            def plausible(mixture: Mixture) -> bool:
                return mixture is given[-1] and explains(mixture, first_chain)

            mixture = recognise(given, plausible if model is None else partial(has_digest, model))
            if mixture is None and plausible(given[-1]):
                hint = (
                    " If the call is the same, the run began on another kind of processor, and a "
                    "folder of this age cannot tell that from another prior. Resume it once there, "
                    'or vouch for the call by setting "model" to null in its run.json.'
                )
        if mixture is None:
            raise self._foreign(["model"], hint)
        return mixture

    def claim(self, mixture: Mixture, settings: dict[str, Any]) -> None:
        """Make sure that a saved run had these settings, and write `run.json` in today's format."""
        settings = json.loads(json.dumps(settings))
        # A setting that the file lacks is younger than the run.
        if changed := [name for name, one in settings.items() if self.saved.get(name, one) != one]:
            raise self._foreign(changed)
        if self.saved.get("format") == FORMAT:
            return
        text = json.dumps({"format": FORMAT, **settings, "model": description(mixture)})
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with checkpoint_draft(self._file) as draft:
                draft.write_text(text)
        except OSError as error:
            raise DataError(f"{self._name} cannot be written: {error}") from error

    def _read(self) -> dict[str, Any]:
        try:
            saved = json.loads(self._file.read_text())
            newer = saved["format"] > FORMAT
        except (ValueError, KeyError, TypeError) as error:
            raise self._damaged() from error
        if newer:
            raise DataError(
                f"{str(self._file)!r} comes from a newer kronmix. Upgrade kronmix to resume it."
            )
        if not saved.keys() >= {"model", "sampler", "random_seed", "tune", "thin"}:
            raise self._damaged()
        return saved

    def _damaged(self) -> DataError:
        return DataError(f"{str(self._file)!r} is damaged. Name a new checkpoint folder.")

    def _foreign(self, changed: list[str], hint: str = "") -> DataError:
        return DataError(
            f"{self._name} belongs to a run with another {', '.join(changed)}. "
            f"Repeat that run's call, or name a new folder.{hint}"
        )
