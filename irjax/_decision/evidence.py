"""A fitted posterior, as the decision layer sees it."""

from functools import cached_property

from jax import Array

from irjax._data.lifetimes import Lifetimes
from irjax._inference.chart import Chart
from irjax._inference.conjugate import GammaPosterior
from irjax._inference.draws import Draws
from irjax._inference.engines import Engine, Quadrature
from irjax._inference.grid import Grid
from irjax._inference.inference import Cloud, is_small
from irjax._inference.model import Model
from irjax._inference.probes import Probes, probe
from irjax._inference.tails import equivalent_data
from irjax._numerics.compiling import one_off_jit
from irjax._numerics.pytrees import pytree


@pytree
class Evidence:
    model: Model
    data: Lifetimes | None  # a gamma posterior needs none
    engine: Engine
    cloud: Cloud

    @property
    def chart(self) -> Chart:
        if isinstance(self.cloud, GammaPosterior):
            return Chart(*equivalent_data(self.cloud))
        assert self.data is not None
        return Chart(self.model, self.data)

    @property
    def nodes(self) -> Grid | Draws:
        return self.cloud.grid() if isinstance(self.cloud, GammaPosterior) else self.cloud

    @cached_property
    def probes(self) -> Probes:
        """Computed on first need, and then shared by every question."""
        return self._probe()

    @one_off_jit(lambda self: is_small(self.data, Quadrature()))
    def _probe(self) -> Probes:
        return probe(self.chart)

    @property
    def error(self) -> Array | float:
        return self.cloud.error if isinstance(self.cloud, Grid) else 0.0
