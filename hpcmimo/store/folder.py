"""Making, recognising and replacing stores. Whatever is not a store of the same job is never touched."""

import contextlib
import json
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from hpcmimo.errors import InputError
from hpcmimo.job.identity import differences, digest, identity
from hpcmimo.store.build import BUILD
from hpcmimo.store.layout import layout_files
from hpcmimo.store.ledger import LEDGER, MANIFEST, PARTIALS, PASSING, Ledger, Record, partial_name
from hpcmimo.store.manifest import FORMAT, LAYOUT, is_store, read_manifest
from hpcmimo.store.writer import LeaseLost, Writer, remove
from hpcmimo.sweep.plan import Plan
from hpcmimo.sweep.resources import require_disk
from hpcmimo.sweep.tiling import Tiling
from hpcmimo.version import current_version

_ERASED = PARTIALS.replace(".partial", ".erased")  # the ledger of a store that is being emptied


def require_place(plan: Plan, store: Path, overwrite: bool) -> None:
    """Raise an InputError unless the job may be run at this path. Nothing is written."""
    with _blaming(store):
        if _is_blank(store):
            require_disk(plan, store)
        elif not is_store(store):
            raise InputError(
                f"{store}: exists and is not an hpcmimo store, so it is left alone. Choose another path with -o."
            )
        elif overwrite:
            source = plan.job.source
            for path in (Path(source.name), *map(source.files.path, source.files.hashes)):
                if path.is_file() and path.resolve().is_relative_to(store.resolve()):
                    raise InputError(f"{store}: --overwrite would erase {path}, which lies inside. Move it out.")
            require_disk(plan, store, freed=sum(path.lstat().st_size for path in store.rglob("*")))
        else:
            _require_same_job(plan, read_manifest(store), store)


@contextlib.contextmanager
def use_store(plan: Plan, store: Path, overwrite: bool) -> Iterator[tuple[Plan, Writer]]:
    """Make or repair the job's store. Gives the plan with the store's own tiles, and the right to write."""
    require_place(plan, store, overwrite)
    with contextlib.ExitStack() as held:
        with _blaming(store):
            if overwrite:
                erase(store)
            _finish_erasing(store)
            if not is_store(store):
                _create(plan, store.resolve())
            ledger = held.enter_context(contextlib.closing(Writer(store.resolve())))
            # Another job may have won the race for this path.
            manifest = read_manifest(store)
            ledger.job = manifest.get("job")
            _require_same_job(plan, manifest, store)
            kept = {name: variable for name, variable in plan.variables.items() if name in manifest["variables"]}
            solving = replace(plan.solve_costs, run=manifest["frequencies_per_solve"])
            tiling = Tiling(manifest["sizes"], manifest["tile"])
            plan = replace(plan, tiling=tiling, variables=kept, solve_costs=solving)
            if not ledger.is_done(LAYOUT):
                ledger.commit(LAYOUT, layout_files(plan) | dict.fromkeys(MANIFEST, _encoded(manifest)), {})
        try:
            yield plan, ledger
        except (InputError, OSError):
            if not ledger.holds_lease():
                raise LeaseLost(store) from None
            raise


def erase(store: Path) -> None:
    """Empty a store. One rename ends it and all its leases. If this is killed later, the next run removes the rest."""
    if not is_store(store):
        return
    ledger = Ledger(store)
    with _blaming(store):
        with ledger.in_use(alone=True, wait=False) as free:
            if not free:
                raise InputError(f"{store}: a run is writing to it. Stop that run before using --overwrite.")
            ledger.folder.rename((store / partial_name()).with_suffix(".erased"))
        _finish_erasing(store)


def _finish_erasing(store: Path) -> None:
    """Move all files into the old ledger, and remove that. A process that comes too late can thus move nothing."""
    for old in list(store.glob(_ERASED)):
        # A node that still has a lease folder in its cache loses it only when the folder is deleted.
        remove(old / "scratch")
        for entry in list(store.iterdir()):
            if entry.name != LEDGER and not entry.match(_ERASED) and not entry.match(PARTIALS):
                with contextlib.suppress(FileNotFoundError):
                    entry.rename(old / partial_name())
        with contextlib.suppress(FileNotFoundError):
            remove(old.rename(store / partial_name()))


def tidy(ledger: Writer) -> None:
    """Remove what a complete store no longer needs, unless another run is still at work."""
    with contextlib.suppress(OSError), ledger.in_use(alone=True, wait=False) as alone:
        if alone:
            scratch = [path for path in ledger.lease.parent.iterdir() if path != ledger.lease]
            passing = ledger.folder / PASSING
            scratch += [*(ledger.record_path(path.stem) for path in passing.glob("*.npz")), passing]
            for leftover in [*scratch, ledger.folder / "failed", *ledger.store.rglob(PARTIALS)]:
                ledger.discard(leftover)


@contextlib.contextmanager
def _blaming(store: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{store}: cannot be written ({error.strerror}). Choose another path with -o.") from None


def _is_blank(path: Path) -> bool:
    """Whether nothing is there but, at most, the first files of a new store or the last ones of an erased store."""
    if not path.is_dir():
        return not path.exists()
    names = list(path.iterdir())
    erased = any(name.match(_ERASED) for name in names) and path / LEDGER not in names
    return erased or all(name.match(PARTIALS) for name in names)


def _encoded(manifest: Record) -> bytes:
    return json.dumps(manifest, indent=1).encode()


def _create(plan: Plan, store: Path) -> None:
    """Give a blank folder its ledger by one rename. Of several processes that do so at once, one wins."""
    values = identity(plan.job)
    manifest = {
        "hpcmimo_format": FORMAT,
        "hpcmimo_version": current_version(),
        "build": BUILD,
        "job": digest([values, plan.tiling.shape])[:20],
        "sizes": plan.tiling.sizes,
        "tile": plan.tiling.shape,
        "frequencies_per_solve": plan.solve_costs.run,
        "variables": list(plan.variables),
        "identity": values,
        "input_hashes": plan.job.source.files.hashes,
    }
    fresh = store / partial_name()
    try:
        fresh.mkdir(parents=True)
        for key in MANIFEST:
            (fresh / Path(key).name).write_bytes(_encoded(manifest))
        fresh.rename(store / LEDGER)
    except OSError:
        shutil.rmtree(fresh, ignore_errors=True)
        if not is_store(store):
            raise


def _require_same_job(plan: Plan, manifest: Record, store: Path) -> None:
    changes = differences(manifest["identity"], identity(plan.job))
    if not changes:
        return
    hashes = plan.job.source.files.hashes
    files = [
        f"the file {name} changed" for name, old in manifest["input_hashes"].items() if hashes.get(name, old) != old
    ]
    listed = "".join(f"\n  {line}" for line in files + changes[:8] + ["and more"] * (len(changes) > 8))
    raise InputError(
        f"{store} holds another job than {plan.job.source.name}:{listed}\n"
        "Choose another store, or replace this one with --overwrite (overwrite=True in Python)."
    )
