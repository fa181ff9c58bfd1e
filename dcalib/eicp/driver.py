"""The options that ``solve_eicp`` and ``solve_qeicp`` share, and their run over many starts."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from dcalib._progress import progress_bar
from dcalib._validation import Array, as_vector, check_count, check_number
from dcalib.core.loop import minimize
from dcalib.core.methods import DCA, METHODS
from dcalib.core.result import Status
from dcalib.core.state import State
from dcalib.eicp.formulation import EicpFormulation
from dcalib.eicp.pencil import Pencil
from dcalib.eicp.result import EigenResult
from dcalib.eicp.search import Candidate, Goal, Search, Stop
from dcalib.parallel import iterate_tasks

#: Takes the search, a start on the simplex (None: its own default) and a random generator.
#: It reports points with ``search.step``, and returns or raises ``Stop`` when it is done.
Strategy: TypeAlias = Callable[[Search, Array | None, np.random.Generator], Any]

_ITERATIONS_BEFORE_POLISH = 200


def run_strategy(
    strategy: Strategy,
    pencil: Pencil,
    *,
    x0: Any,
    tol: float,
    starts: int,
    max_iter: int | None,
    time_limit: float | None,
    seed: int | None,
    n_jobs: int,
    callback: Callable[[Candidate], Any] | None,
    progress: bool,
    positive: bool = False,
    negate: bool = False,
) -> EigenResult:
    """Check the options, run `strategy` from each start, and return the best result.

    The best is the eigenpair with the largest eigenvalue of `pencil` or, failing one, the point
    with the smallest residual. `max_iter` bounds the iterations of all stages of one start; for a
    named DC method pass None here and give the limit to ``run_method``.
    """
    starts = check_count(starts, "starts", 1)
    if check_count(n_jobs, "n_jobs", -1) == 0:
        raise ValueError("n_jobs must be a positive number of workers, or -1 for all cores")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    seconds = math.inf if time_limit is None else check_number(time_limit, "time_limit", ends="[]")
    goal = Goal(
        tol=check_number(tol, "tol"),
        max_iter=math.inf if max_iter is None else check_count(max_iter, "max_iter"),
        deadline=time.time() + seconds,
        callback=callback,
        positive=positive,
        negate=negate,
    )
    seed = np.random.SeedSequence().entropy if seed is None else check_count(seed, "seed")  # type: ignore[assignment]
    run = partial(_run_start, strategy, pencil, goal, _as_start(x0, pencil.n), seed)
    if starts == 1:
        return run(0, progress)

    results: list[EigenResult] = []
    try:
        for result in iterate_tasks(run, range(starts), n_jobs=n_jobs, progress=progress):
            results.append(result)
            ended = result.status in (Status.INTERRUPTED, Status.CALLBACK, Status.NO_SOLUTION)
            if ended or time.time() >= goal.deadline:
                break
    except KeyboardInterrupt:
        results.append(Search(pencil, goal).result(Status.INTERRUPTED))
    return _best_of(results, starts, -1 if negate else 1)


def run_method(
    search: Search,
    problem: EicpFormulation,
    method: DCA,
    start: Array,
    *,
    max_iter: int | None,
    polish: bool,
    eigenvalue: Callable[[Array], float] | None = None,
) -> None:
    """Run a DC method from the point `start` of `problem`; its last iterate is the best point.

    `eigenvalue` reads the eigenvalue from a point; by default it is the Rayleigh quotient. With
    `polish` the caller carries the point further, so this only shortens the default run; without,
    this raises ``Stop`` with the reason why the method ended.
    """
    if max_iter is None:
        max_iter = _ITERATIONS_BEFORE_POLISH if polish else problem.default_max_iter
    stage = next((name for name, kind in METHODS.items() if type(method) is kind), "dc method")

    def report(point: Array, iterations: int) -> bool:
        value = None if eigenvalue is None else eigenvalue(point)
        x = problem.eigenvector(point)
        return search.step(stage, x, value, iterations=iterations, replace=True)

    def on_iteration(state: State) -> bool:
        return report(state.x, 1) and search.tol > 0

    report(start, 0)
    tol = problem.default_tol if polish else min(problem.default_tol, search.tol / 100)
    result = minimize(problem, start, method, max_iter=max_iter, tol=tol, callback=on_iteration)
    if result.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    if polish or search.solved:
        return
    advice = "; polish=True carries this point to an eigenpair."
    if result.status == Status.CONVERGED:
        raise Stop(Status.NOT_FOUND, "The method stopped at a critical point" + advice)
    if result.status == Status.MAX_ITER:
        raise Stop(Status.MAX_ITER, "The method reached its iteration limit" + advice)
    raise Stop(result.status, result.message)


def _as_start(x0: Any, n: int) -> Array | None:
    if x0 is None:
        return None
    x = as_vector(x0.x if isinstance(x0, EigenResult) else x0, "x0", n)
    if x.max() <= 0:
        raise ValueError("x0 must have a positive entry")
    if x.min() < -1e-8 * x.max():
        raise ValueError(f"x0 must be nonnegative, but x0[{x.argmin()}] is {x.min():g}")
    x = np.maximum(x / x.max(), 0.0)
    return x / x.sum()


def _run_start(
    strategy: Strategy,
    pencil: Pencil,
    goal: Goal,
    x0: Array | None,
    seed: int | None,
    index: int,
    progress: bool = False,
) -> EigenResult:
    rng = np.random.default_rng([index, seed or 0])
    warm = index == 0 and x0 is not None
    if index > 0:
        # Powers of uniform numbers range from nearly even vectors to nearly sparse ones.
        x0 = (1 - rng.random(pencil.n)) ** rng.uniform(1, 8)
        x0 /= x0.sum()
    # Overflow or 0/0 in a trial step is expected; the residual check catches what it spoils.
    with progress_bar(progress, None, "eigenpair") as bar, np.errstate(all="ignore"):
        search = Search(pencil, goal, warm, bar)
        try:
            if warm and x0 is not None:
                search.step("start", x0, iterations=0)
            search.check_limits()
            strategy(search, x0, rng)
        except Stop as stop:
            return search.result(stop.status, stop.message)
        except KeyboardInterrupt:
            result = search.result(Status.INTERRUPTED)
            return dataclasses.replace(result, status=Status.INTERRUPTED)
        return search.result()


def _best_of(results: list[EigenResult], starts: int, sign: int) -> EigenResult:
    solved = [result for result in results if result.success]
    if solved:
        best = max(solved, key=lambda result: sign * result.eigenvalue)
        status = Status.SOLVED
    else:
        best = min(results, key=lambda result: result.residual)
        status = results[-1].status if len(results) < starts else best.status
    if results[-1].status == Status.INTERRUPTED:
        status = Status.INTERRUPTED
    tried = f"{len(results)} of {starts}" if len(results) < starts else f"{starts}"
    message = f"{best.message} Best of {tried} starts, of which {len(solved)} succeeded."
    return dataclasses.replace(best, status=status, message=message)
