"""The law that a user names, and the public ways to build a family from others."""

from pathlib import Path
from typing import Any

from irjax._errors import unknown
from irjax._families.builtin import MODELS, law_named, names_a_file, split_model
from irjax._families.composed import Composed
from irjax._families.defective import Defective
from irjax._families.law_files import family_in_file
from irjax._families.mixture import Mixture
from irjax._families.threshold import Threshold
from irjax._laws.law import Law, as_law

COMPOSED: dict[str, type[Composed]] = {kind.keyword: kind for kind in (Defective, Threshold, Mixture)}


def law_of(family: Any, folder: Path = Path()) -> Law:
    """From a model's name, a family's class or a law. A file's relative path starts from `folder`."""
    if isinstance(family, str):
        keyword, parts = split_model(family)
        if keyword:
            return COMPOSED[keyword].of(*(law_of(part, folder) for part in parts))
        return law_of(family_in_file(family, folder)) if names_a_file(family) else law_named(family)
    if isinstance(family, Law) or (isinstance(family, type) and isinstance(as_law(family), Law)):
        return as_law(family).as_it_stands()
    raise unknown("model", family, [*MODELS, "a family class such as irjax.PTIR"])


def _family(kind: type[Composed], *parts: Any) -> Any:
    from irjax._laws.family import family_class  # it needs NumPyro, which is slow to import

    return family_class(kind.of(*map(law_of, parts)))


def defective(family: Any) -> Any:
    """The family F(t) = fraction · F₀(t), in which the other units never fail. Its name is "defective:" and the law's.

    >>> circuits = irjax.Lifetimes.from_times([1.0, 2.0, 4.0, 500.0], failed=[1, 1, 1, 0], count=[1, 1, 1, 97])
    >>> round(float(irjax.mle(irjax.defective(irjax.Exponential), circuits).parameters["fraction"]), 6)
    0.03
    """
    return _family(Defective, family)


def threshold(family: Any) -> Any:
    """The family F(t) = F₀(t - threshold), in which nothing fails sooner. Its name is "threshold:" and the law's.

    >>> float(irjax.threshold(irjax.Weibull)(scale=2.0, shape=3.0, threshold=5.0).cdf(5.0))
    0.0
    """
    return _family(Threshold, family)


def mixture(first: Any, second: Any) -> Any:
    """The family F(t) = fraction · F₁(t) + (1 - fraction) · F₂(t). Its name is "mixture:" and the two laws'.

    The parameters are numbered. In a fit, the first component is the one with the shorter median.

    >>> list(irjax.mixture(irjax.Exponential, irjax.Lognormal).arg_constraints)
    ['scale1', 'mu2', 'sigma2', 'fraction']
    """
    return _family(Mixture, first, second)
