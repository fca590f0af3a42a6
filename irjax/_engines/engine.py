"""What an engine provides. The settings objects that users pass are the engines themselves."""

from enum import IntEnum
from typing import Any, ClassVar, Self

from jax import Array

from irjax._engines.refinement import Refinement
from irjax._model.model import Model
from irjax._model.reparameterisation import Reparameterisation
from irjax._model.search import posterior_mode
from irjax._numerics.newton import Optimum
from irjax._posterior.joint import JointPosterior


class Resolution(IntEnum):
    """How many nodes an engine should spend, if the choice is its own."""

    LEAN = 0  # enough for the parameters of a member of a batch
    STANDARD = 1  # for other targets in a batch, which cut across a grid's axes
    FINE = 2  # for one data set, and for integrands with a sharp step
    DENSE = 3  # the last resort


class Engine:
    """The base class of the settings objects that `engine` takes, such as `Quadrature` and `NUTS`."""

    name: ClassVar[str]
    _is_sampler: ClassVar[bool] = False
    _is_random: ClassVar[bool] = False  # whether it takes a seed, and its answers have Monte Carlo errors
    _gives_evidence: ClassVar[bool] = False  # whether its posterior has a `log_mass`
    _can_share_nodes: ClassVar[bool] = False  # whether many samples' posteriors may be found on the same nodes
    _has_own_models: ClassVar[bool] = False  # whether it fits and judges those, and not the one that it is given
    _stands_in: bool = False  # whether it is the last resort of another engine
    _mode_tolerance: ClassVar[float] = 0.05  # a mode only places nodes, so a fifth of a standard deviation will do

    def _check(self, model: Model, kinds: tuple[str, ...], late_entry: bool) -> None:
        """Raise unless the settings are sound, and suit this model and these kinds of row."""

    def _run(
        self, reparam: Reparameterisation, mode: Optimum, seed: Array | int | None, usable: Array
    ) -> JointPosterior:
        """The posterior. `usable` is false if there is none, and the result will then be ignored."""
        raise NotImplementedError

    @property
    def _runs_in_stages(self) -> bool:
        """Whether `_run` consists of stages, and so needs no program around it when it is called directly."""
        return False

    def _mode(self, reparam: Reparameterisation) -> Any:
        """The mode, for `_run`."""
        return posterior_mode(reparam, self._mode_tolerance)

    def _at_least(self, resolution: Resolution, reparam: Reparameterisation) -> Self:
        return self

    def _after(self, last: JointPosterior) -> Self:
        """The same engine, which will reuse what it can of the work behind a posterior that fell short."""
        return self

    def _frozen(self) -> Self:
        """The same engine, which will no longer change its nodes of its own accord."""
        return self

    def _without_errors(self) -> Self:
        """The same engine, where its answers need no Monte Carlo errors of their own."""
        return self

    def _coarser(self, reparam: Reparameterisation) -> Self | None:
        """Any cheaper engine whose answers are good to a few percent."""
        return None

    def _refinements(self, reparam: Reparameterisation) -> list[Refinement["Engine"]]:
        """Ever more careful engines, for what this one could not give accurately."""
        return []
