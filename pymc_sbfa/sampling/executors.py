"""Run each chain as one task of a ``concurrent.futures`` executor."""

import logging
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, as_completed
from contextlib import ExitStack, contextmanager
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends import NDArray
from pymc.util import get_random_generator
from rich.progress import track

from pymc_sbfa.compat import InferenceData, from_groups, get_groups
from pymc_sbfa.internals.shortcuts import hold_during_forks
from pymc_sbfa.sampling.trace import LeanTrace, can_be_lean, sample_lean, traced

_log = logging.getLogger("pymc.sbfa")

# PyTensor changes its global configuration while it builds and compiles a graph. So the chains in
# one process take turns at everything but drawing, and so does a fork.
_GRAPHS = threading.RLock()
hold_during_forks(_GRAPHS)


def read_executor(executor: Any, options: Mapping[str, Any]) -> Executor:
    """Return the executor, or that of a Dask client, if it can do what the options ask."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not callable(getattr(executor, "submit", None)) or isinstance(executor, type):
        raise TypeError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(), or a "
            f"Dask client, not {executor!r}."
        )
    local = [f"{key}=" for key in ("trace", "callback") if options.get(key) is not None]
    if not options.get("return_inferencedata", True):
        local.append("return_inferencedata=False")
    if local:
        raise ValueError(
            f"{local[0]} cannot be combined with executor=, whose chains run elsewhere and come "
            "back whole. Leave out one of the two."
        )
    return executor


def sample_on(executor: Executor, model: pm.Model, **options: Any) -> InferenceData:
    """Return what ``pm.sample`` would, with the chains run by `executor`."""
    chains, quiet, started = options["chains"], options.get("quiet", False), time.perf_counter()
    labels = _chain_labels(options)
    # Even a thread gets a copy of its own, since compiled functions and steps hold state.
    with _GRAPHS:
        job = cloudpickle.dumps((model, _shared_options(options)))
        own = list(map(cloudpickle.dumps, _options_by_chain(options)))
    if not quiet:
        _log.info(f"Sampling {chains} chains on a {type(executor).__name__}")
    futures = {executor.submit(_run_chain, job, own[chain]): chain for chain in range(chains)}
    results = {}
    try:
        hidden = quiet or not options.get("progressbar", True)
        for future in track(as_completed(futures), "Chains", total=chains, disable=hidden):
            with _explain_loss(futures[future]):
                results[futures[future]] = future.result()
    finally:
        for future in futures:
            future.cancel()
    seconds = time.perf_counter() - started
    if not quiet:
        _log.info(f"Sampling {chains} chains took {seconds:.0f} seconds.")
    return _join([results[chain] for chain in range(chains)], labels, seconds)


def _chain_labels(options: Mapping[str, Any]) -> Any:
    chains, coords = options["chains"], (options.get("idata_kwargs") or {}).get("coords") or {}
    labels = coords.get("chain", range(chains))
    if len(labels) != chains:
        raise ValueError(
            f"idata_kwargs has {len(labels)} labels for {chains} chains. Give one each."
        )
    return np.asarray(labels)


def _shared_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out what has an entry for each chain."""
    conversion = dict(options.get("idata_kwargs") or {})
    if conversion.get("coords"):
        conversion["coords"] = {key: x for key, x in conversion["coords"].items() if key != "chain"}
    return {**options, "initvals": None, "idata_kwargs": conversion}


def _options_by_chain(options: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Give each chain the start and the generator that it would have in one ``pm.sample``."""
    chains, starts = options["chains"], options.get("initvals")
    if starts is None or isinstance(starts, Mapping):
        starts = [starts] * chains
    if len(starts) != chains:
        raise ValueError(f"initvals lists {len(starts)} starts for {chains} chains. Give one each.")
    parent = get_random_generator(options.get("random_seed"))
    for start in starts:
        # pm.sample spawns its chains' generators, so the next child of this copy is this chain's.
        yield {"initvals": start, "random_seed": get_random_generator(parent)}
        parent.spawn(1)


@contextmanager
def _explain_loss(chain: int) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # Dask is optional, so its exception is known by name.
        lost = isinstance(error, BrokenExecutor | CancelledError)
        if not lost and type(error).__name__ != "KilledWorker":
            raise
        raise RuntimeError(
            f"Chain {chain} was lost, because its worker died or its task was cancelled. A worker "
            "most often dies for lack of memory: give each more, or store fewer draws. Then "
            "sample again on a new executor; the same random_seed gives the same draws."
        ) from error


def _run_chain(job: bytes, own: bytes) -> InferenceData:
    with _silence_this_thread(), ExitStack() as turn:
        turn.enter_context(_GRAPHS)
        model, options = cloudpickle.loads(job)
        options |= cloudpickle.loads(own)
        # PyMC's ways to be quiet and to limit BLAS change the whole process, and undo that in an
        # order that threads would not keep.
        options |= {"chains": 1, "cores": 1, "progressbar": False, "quiet": False}
        if threading.current_thread() is not threading.main_thread():
            options["blas_cores"] = None
        if can_be_lean(options):
            return sample_lean(model, _taking_turns(LeanTrace, turn), **options)
        trace = _taking_turns(NDArray, turn)(**traced(model, options.pop("var_names", None)))
        return pm.sample(model=model, **options | {"trace": trace})


def _taking_turns(kind: Any, turn: ExitStack) -> type:
    class Trace(kind):
        """PyMC sets a trace up just before the first draw, and closes it after the last."""

        def setup(self, *arguments: Any) -> None:
            super().setup(*arguments)
            turn.close()

        def close(self) -> None:
            turn.enter_context(_GRAPHS)
            super().close()

    return Trace


@contextmanager
def _silence_this_thread() -> Iterator[None]:
    thread, logger = threading.get_ident(), logging.getLogger("pymc.sampling.mcmc")

    def is_from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger.addFilter(is_from_elsewhere)
    try:
        yield
    finally:
        logger.removeFilter(is_from_elsewhere)


def _join(results: Sequence[InferenceData], labels: Any, seconds: float) -> InferenceData:
    by_chain = [get_groups(result) for result in results]
    groups = by_chain[0].copy()
    for key, first in by_chain[0].items():
        if "chain" in first.dims:
            parts = [chain[key] for chain in by_chain]
            joined = xr.concat(
                parts,
                "chain",
                data_vars="minimal",
                coords="minimal",
                join="exact",
                compat="override",
            )
            groups[key] = joined.assign_coords(chain=labels)
            if "sampling_time" in first.attrs:
                groups[key].attrs["sampling_time"] = seconds
    return from_groups(groups, results[0])
