"""One submission to a service that is paid for: taken from the kept reads, or else afforded, sent, charged and kept."""

from __future__ import annotations

import hashlib
import json
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dimod
import numpy as np

from gridtear_common.errors import ComputationError, GridtearError, InputError
from gridtear_common.files import check_format, replacing
from partitioner.account import KEPT_READS, active, afford, pay

FORMAT = 1
WAITS = (1.0, 4.0, 15.0)  # seconds before each retry


def submit(
    name: str, child: Any, model: Any, parameters: Mapping[str, Any], expected_seconds: float, seed: int | None
) -> tuple[dimod.SampleSet, dict[str, float]]:
    """The answer, and what it cost when it was drawn. `seed` tells apart requests that are otherwise the same."""
    paths = _places(child, model, parameters, seed)
    for path in paths:
        if path.exists():
            answer, cost = _load(path, model)
            pay(name, 0.0, reused_batches=1)
            return answer, cost
    for path in paths:  # before anything is paid for
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path.parent).close()
        except OSError as error:
            raise InputError(f"{path.parent}: cannot keep reads there: {error.strerror}") from None
    answer = _send(name, child, model, parameters, expected_seconds)
    cost = _cost(answer.info, expected_seconds)
    seconds = next((cost[key] for key in cost if key.endswith("seconds")), expected_seconds)
    pay(name, seconds, **cost)
    for path in paths:
        _save(path, answer, cost, {"sampler": name, "solver": _solver(child), "parameters": parameters})
    return answer, cost


def _cost(info: Mapping[str, Any], expected_seconds: float) -> dict[str, float]:
    if info.get("emulated"):
        return {"batches": 1, "emulated_access_seconds": expected_seconds}
    if "qpu_access_time" in info.get("timing", {}):
        return {"batches": 1, "qpu_access_seconds": info["timing"]["qpu_access_time"] / 1e6}
    return {"charged_seconds": info["charge_time"] / 1e6} if "charge_time" in info else {}


def is_transient(error: BaseException | None) -> bool:
    """What `DWaveSampler` would send again to the same solver, and the server's own errors, which its client polls on
    through. A solver that is offline is not: another has other qubits.
    """
    from dwave.cloud import exceptions as cloud
    from dwave.system.exceptions import FailoverCondition, RetryCondition

    if isinstance(error, RetryCondition | cloud.ProblemUploadError | cloud.RequestTimeout | cloud.PollingTimeout):
        return True
    if isinstance(error, FailoverCondition):
        return is_transient(error.__cause__)
    return isinstance(error, cloud.SAPIError) and error.error_code in range(500, 600)


def _send(name: str, child: Any, model: Any, parameters: Mapping[str, Any], expected_seconds: float) -> Any:
    tries = 0
    while True:
        afford(name, expected_seconds)
        try:
            answer = child.sample(model, **parameters)
            answer.resolve()
        except GridtearError:
            raise
        except Exception as error:  # the client raises a dozen unrelated kinds
            transient = is_transient(error)
            if transient:
                pay(name, expected_seconds, unanswered_batches=1)  # it may have run all the same
            if not transient or tries == len(WAITS):
                often = f" {tries + 1} times" if tries else ""
                cause = f"{type(error).__name__}: {error}"
                raise ComputationError(f"{_solver(child)} failed{often}: {cause}") from error
            time.sleep(WAITS[tries])
            tries += 1
        else:
            return answer


def _solver(child: Any) -> str:
    return str(child.properties.get("chip_id", "the hybrid service"))


def _places(child: Any, model: Any, parameters: Mapping[str, Any], seed: int | None) -> list[Path]:
    """A request that comes again gets a file of its own, so no read is given twice in one command."""
    keepers = [account for account in active() if account.reads is not None]
    if not keepers:
        return []
    variables = list(model.variables)
    fields, quadratic, _ = model.to_numpy_vectors(variables, sort_indices=True)
    described = (_solver(child), child.properties.get("noise"), model.vartype.name, variables, parameters, seed)
    digest = hashlib.sha256(json.dumps(described, sort_keys=True, default=str).encode())
    for numbers in (fields, *quadratic):
        digest.update(np.asarray(numbers, np.float32).tobytes())  # far finer than a QPU, and blind to rounding
    key = digest.hexdigest()[:32]
    paths = []
    for account in keepers:
        account.asked[key] += 1
        paths.append(Path(account.reads or "", KEPT_READS.replace("*", f"{key}-{account.asked[key]}")))
    return paths


def _save(path: Path, answer: dimod.SampleSet, cost: dict[str, float], request: dict[str, Any]) -> None:
    notes = {"format": FORMAT, **request, "variables": list(answer.variables), "cost": cost, "info": answer.info}
    bits = np.packbits(answer.record.sample > 0, axis=1)
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(
            file,
            notes=np.array(json.dumps(notes, default=str).encode()),
            bits=bits,
            counts=answer.record.num_occurrences,
        )


def _load(path: Path, model: Any) -> tuple[dimod.SampleSet, dict[str, float]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as kept:
            notes = json.loads(kept["notes"].item())
            check_format(path, notes["format"], FORMAT)
            variables = list(dimod.variables.iter_deserialize_variables(notes["variables"]))
            values = np.unpackbits(kept["bits"], axis=1, count=len(variables)).astype(np.int8)
            values = 2 * values - 1 if model.vartype is dimod.SPIN else values
            told = {"info": notes["info"], "num_occurrences": kept["counts"], "sort_labels": False}
            return dimod.SampleSet.from_samples_bqm((values, variables), model, **told), notes["cost"]
    except InputError:
        raise
    except Exception as error:  # zipfile and numpy have many ways to refuse a damaged archive
        raise InputError(f"{path}: these reads are damaged ({error}); delete the file to draw them again") from None
