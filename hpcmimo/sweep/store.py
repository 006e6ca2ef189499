"""Making, recognising and replacing stores. Whatever is not a store of the same job is never touched."""

import contextlib
import glob
import json
import shutil
import uuid
from dataclasses import replace
from pathlib import Path

from hpcmimo.errors import InputError
from hpcmimo.job.identity import differences, identity
from hpcmimo.sweep.layout import layout_files
from hpcmimo.sweep.ledger import LEDGER, PARTIAL, Ledger, Record, write_atomically
from hpcmimo.sweep.manifest import FORMAT, LAYOUT, MANIFEST, is_store, read_manifest
from hpcmimo.sweep.plan import Plan
from hpcmimo.sweep.resources import require_disk
from hpcmimo.sweep.tiling import Tiling


def prepare_store(plan: Plan, store: Path, overwrite: bool) -> Plan:
    """Make the store, or make sure that it is this job's. Return the plan with the tiles that the store has."""
    if store.exists() and not (store.is_dir() and (not any(store.iterdir()) or is_store(store))):
        raise InputError(
            f"{store}: exists and is not an hpcmimo store, so it is left alone. Choose another path with -o."
        )
    try:
        if overwrite or not is_store(store):
            require_disk(plan, store)
            _create(plan, store.resolve(), overwrite)
    except OSError as error:
        raise InputError(f"{store}: cannot be written ({error.strerror}). Choose another path with -o.") from None
    manifest = read_manifest(store)
    _require_same_job(plan, manifest, store)
    kept = {name: variable for name, variable in plan.variables.items() if name in manifest["variables"]}
    solving = replace(plan.solve_costs, run=manifest["frequencies_per_solve"])
    plan = replace(plan, tiling=Tiling(manifest["sizes"], manifest["tile"]), variables=kept, solve_costs=solving)
    if not Ledger(store).is_done(LAYOUT):
        Ledger(store).commit(LAYOUT, _skeleton(plan), {})
    return plan


def _skeleton(plan: Plan) -> dict[str, bytes]:
    manifest = {
        "hpcmimo_format": FORMAT,
        "sizes": plan.tiling.sizes,
        "tile": plan.tiling.shape,
        "frequencies_per_solve": plan.solve_costs.run,
        "variables": list(plan.variables),
        "identity": identity(plan.job),
        "input_hashes": plan.job.source.files.hashes,
    }
    # Two copies, so that no single damaged file loses a run.
    return layout_files(plan) | dict.fromkeys(MANIFEST, json.dumps(manifest, indent=1).encode())


def _create(plan: Plan, store: Path, overwrite: bool) -> None:
    """Build the store beside its place and rename it there. Of several processes that do so at once, one wins."""
    prefix = f".{store.name}."
    fresh, old = (store.with_name(f"{prefix}{uuid.uuid4().hex}{PARTIAL}") for _ in range(2))
    try:
        Ledger(fresh).commit(LAYOUT, _skeleton(plan), {})
        write_atomically(fresh / LEDGER / "running.lock", b"")
        if overwrite and is_store(store):
            with Ledger(store).in_use(alone=True, wait=False) as free:
                if not free:
                    raise InputError(f"{store}: a run is writing to it. Stop that run before using --overwrite.")
                store.rename(old)
        fresh.rename(store)
    except OSError:
        if not is_store(store) or overwrite:
            raise
    finally:
        # Once the store stands, what killed or beaten rivals left beside it is of no use either.
        rivals = store.parent.glob(f"{glob.escape(prefix)}{'[0-9a-f]' * 32}{PARTIAL}") if is_store(store) else [fresh]
        for leftover in rivals:
            _discard(leftover, store.with_name(f"{prefix}{uuid.uuid4().hex}{PARTIAL}"))


def _discard(folder: Path, aside: Path) -> None:
    with contextlib.suppress(OSError):
        shutil.rmtree(folder.rename(aside), ignore_errors=True)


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
        "Choose another store with -o, or replace this one with --overwrite."
    )


def tidy(store: Path, complete: bool) -> None:
    """Remove what killed runs left behind, unless another run is still at work."""
    ledger = Ledger(store)
    with contextlib.suppress(OSError), ledger.in_use(alone=True, wait=False) as alone:
        if alone and complete:
            for leftover in store.rglob(f".*{PARTIAL}"):
                leftover.unlink()
            for folder in ("scratch", "failed"):
                shutil.rmtree(ledger.folder / folder, ignore_errors=True)
