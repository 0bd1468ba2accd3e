"""Finished chunks on disk, so that interrupted work can resume.

A folder holds `manifest.json` and one `.npz` file of plain arrays for each chunk.
"""

import io
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcop.errors import InputError
from jaxcop.runtime.files import write_atomically
from jaxcop.runtime.programs.sources import source_digest

FORMAT = "jaxcop-checkpoint"
VERSION = 1

Arrays = dict[str, NDArray[Any]]


class Checkpoint:
    """Later runs take the first run's `chunk_size`, but use stored chunks of any size.

    A plan's fingerprint covers a user's function as JAX lowers it, and that text changes with
    jaxcop and with JAX. After an upgrade, `confirm` decides whether the chunks are this plan's.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        fingerprint: str,
        chunk_size: int,
        confirm: Callable[["Checkpoint"], bool] | None = None,
        precision: str = "float64",
    ) -> None:
        self.precision = precision
        self.folder, self.fingerprint, self.chunk_size = Path(folder), fingerprint, chunk_size
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"The checkpoint {folder} is a file; give a folder.")
        self.folder.mkdir(parents=True, exist_ok=True)
        manifest = self.folder / "manifest.json"
        if manifest.exists():
            self._resume(manifest, confirm)
        else:
            fields = {"format": FORMAT, "version": VERSION, "plan": fingerprint, "code": _code()}
            settings = {"chunk_size": chunk_size, "precision": precision}
            self._write(manifest, json.dumps(fields | settings).encode())

    def names(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.npz"))

    def load(self, name: str) -> Arrays | None:
        """None for a chunk that is missing or damaged; the archive's checksums reveal damage."""
        try:
            content = io.BytesIO((self.folder / f"{name}.npz").read_bytes())
            with np.load(content, allow_pickle=False) as archive:
                if archive.zip.testzip() is not None:
                    return None
                arrays = {key: archive[key] for key in archive.files}
            return arrays if str(arrays.pop("stamp")) == self._stamp(name, arrays) else None
        except Exception:  # damage can surface as almost any error of zipfile's or NumPy's
            return None

    def save(self, name: str, arrays: Arrays) -> None:
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, stamp=self._stamp(name, arrays), **arrays)
        self._write(self.folder / f"{name}.npz", content.getvalue())

    def _stamp(self, name: str, arrays: Arrays) -> str:
        return " ".join([FORMAT, str(VERSION), self.fingerprint, name, *sorted(arrays)])

    def _resume(self, manifest: Path, confirm: Callable[["Checkpoint"], bool] | None) -> None:
        try:
            stored = json.loads(manifest.read_bytes())
            kind, version, plan = stored["format"], int(stored["version"]), stored["plan"]
            self.chunk_size = int(stored["chunk_size"])
        except (ValueError, KeyError, TypeError):
            kind = None
        if kind != FORMAT:
            raise InputError(
                f"{manifest} is damaged, or is not jaxcop's. Use another folder, or delete that "
                "file: finished chunks of this plan will still be used."
            )
        if version > VERSION:
            raise InputError(f"{self.folder} has checkpoint version {version}. Upgrade jaxcop.")
        if (precision := stored.get("precision", "float64")) != self.precision:
            raise InputError(
                f"{self.folder} holds results in {precision}, not {self.precision}. Resume it in "
                "that precision, or use another folder."
            )
        is_same, self.fingerprint = plan == self.fingerprint, str(plan)
        if not (is_same or (confirm and stored.get("code") != _code() and confirm(self))):
            raise InputError(
                f"{self.folder} is the checkpoint of another plan. Restore that plan to resume "
                "it, or use another folder."
            )

    def _write(self, path: Path, content: bytes) -> None:
        try:
            write_atomically(path, content)
        except OSError as error:
            raise OSError(
                error.errno,
                f"{error.strerror}. Finished work is kept in {self.folder}: free some disk space "
                "or mend the cause, then run again to resume.",
            ) from None


def _code() -> str:
    return f"{source_digest()} {jax.__version__}"
