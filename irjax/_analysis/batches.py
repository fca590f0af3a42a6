"""Many fits at once, with a second try for the few that a batch's small rule cannot answer."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.api_util import shaped_abstractify

from irjax._analysis.answering import noting_fits, refining
from irjax._analysis.posterior import Posterior
from irjax._engines.refinement import Refinement, Shortfall, refine
from irjax._numerics.checks import is_concrete
from irjax._numerics.pytrees import member_of
from irjax._running.batches import in_blocks, within_memory
from irjax._running.devices import check_memory, local_devices, members_at_once, platform
from irjax._running.stages import is_direct

_RETRIED_AT_ONCE = 4  # on each device; a refined grid has some fifty times the nodes


def _shortfalls(results: Any) -> np.ndarray:
    """A user's function gives no status, so a member with a NaN anywhere is taken to have missed its tolerance."""
    tables = [np.asarray(leaf) for leaf in jax.tree.leaves(results) if jnp.issubdtype(leaf.dtype, jnp.floating)]
    has_nan = np.any([np.isnan(table).reshape(len(table), -1).any(axis=1) for table in tables], axis=0)
    return np.where(has_nan, Shortfall.INACCURATE_ANSWER, 0)


def _blockwise(function: Callable[..., Any], block: int) -> Callable[..., Any]:
    """A user's function may read anything, so `jit` runs it, and no stored program."""
    run = jax.jit(
        lambda size, members: in_blocks(lambda _, member: function(*member), size, None, members), static_argnums=0
    )

    known_to_fit: set[Any] = set()  # asking the compiler again would take longer than a GPU takes to run the batch

    def attempt(members: Any, size: int) -> Any:
        form = size, jax.tree.structure(members), *map(shaped_abstractify, jax.tree.leaves(members))
        if platform() != "cpu" and form not in known_to_fit:  # a block that is too large can take a GPU down
            check_memory(run.lower(size, members).compile())
            known_to_fit.add(form)
        return jax.block_until_ready(run(size, members))

    def call(*members: Any) -> Any:
        nonlocal block
        if not is_direct(members):
            return run(block, members)
        results, block = within_memory(partial(attempt, members), block)
        return results

    return call


def batched(function: Callable[..., Any], block: int | None = None) -> Callable[..., Any]:
    """Like `jit(vmap(function))`, but `block` members at a time and over all local devices.

    The default is 64 on a CPU, whose cache they fit, and as many thousands as its memory allows on a GPU. A member
    whose result holds a NaN is computed again on a much finer grid, unless you chose the nodes or this runs
    inside `jit` or `grad`.

    Args:
        function: It takes one member of each argument, and returns any pytree of arrays.
        block: The number of members that are computed at a time.

    Returns:
        A function whose arguments and results have a leading axis of members.

    >>> mean_of = irjax.batched(lambda times: irjax.fit(irjax.InverseRayleigh, times).estimate("theta"))
    >>> mean_of(jnp.array([[1.0, 1.0], [2.0, 2.0]])).round(6).tolist()
    [1.0, 4.0]
    """
    first_try, second_try = _blockwise(function, block or members_at_once(64)), _blockwise(function, members_at_once(1))
    refinements: list[int] = []

    def compute_again(arguments: Any, results: Any, refinement: int, pending: np.ndarray) -> Any:
        lost, size = np.flatnonzero(pending), _RETRIED_AT_ONCE * len(local_devices())
        groups = np.pad(lost, (0, -len(lost) % size), mode="edge").reshape(-1, size)
        with refining(refinement):
            parts = [second_try(*member_of(arguments, at)) for at in groups]
        if len({jax.tree.structure(each, is_leaf=_is_posterior) for each in (parts[0], results)}) > 1:
            return results
        return jax.tree.map(partial(_merged, lost), results, *parts, is_leaf=_is_posterior)

    def run(*arguments: Any) -> Any:
        with noting_fits() as notes:
            results = first_try(*arguments)
        refinements.extend(notes)
        if not is_concrete(results):
            return results
        # No note at all may mean that the function was compiled already, so only notes can rule a retry out.
        steps = [Refinement(number + 1) for number in range(max(refinements, default=1))]
        return refine(results, steps, _shortfalls, partial(compute_again, arguments))

    return run


def _is_posterior(result: Any) -> bool:
    return isinstance(result, Posterior)


def _merged(positions: np.ndarray, old: Any, *parts: Any) -> Any:
    # A posterior on a finer grid has another shape, and cannot take the place of the first.
    if _is_posterior(old) or old.shape[1:] != parts[0].shape[1:]:
        return old
    return old.at[positions].set(jnp.concatenate(parts)[: len(positions)])
