"""The law that a user names, and the public ways to build a family from others."""

from pathlib import Path
from typing import Any

from irjax._errors import unknown
from irjax._families import generators
from irjax._families.builtin import MODELS, law_named, names_a_file, split_model
from irjax._families.composed import Composed, FromParts
from irjax._families.defective import Defective
from irjax._families.law_files import family_in_file
from irjax._families.mixture import Mixture
from irjax._families.threshold import Threshold
from irjax._laws.law import Law, as_law

COMPOSED: dict[str, type[Composed]] = {kind.keyword: kind for kind in (Defective, Threshold, Mixture)}
BY_KEYWORD: dict[str, type[FromParts]] = {**COMPOSED, **{kind.keyword: kind for kind in generators.GENERATORS}}


def law_of(family: Any, folder: Path = Path()) -> Law:
    """From a model's name, a family's class or a law. A file's relative path starts from `folder`."""
    if isinstance(family, str):
        keyword, parts = split_model(family)
        if keyword:
            return BY_KEYWORD[keyword].of(*(law_of(part, folder) for part in parts))
        return law_of(family_in_file(family, folder)) if names_a_file(family) else law_named(family)
    if isinstance(family, Law) or (isinstance(family, type) and isinstance(as_law(family), Law)):
        return as_law(family).as_it_stands()
    raise unknown("model", family, [*MODELS, "a family class such as irjax.PTIR"])


def _family(kind: type[FromParts], *parts: Any) -> Any:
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


def exponentiated(family: Any) -> Any:
    """The family G = F^power, from a family or a model's name with the CDF F.

    >>> list(irjax.exponentiated("weibull").arg_constraints)
    ['scale', 'shape', 'power']
    """
    return _family(generators.Exponentiated, family)


def lehmann(family: Any) -> Any:
    """The family G = 1 - (1 - F)^alpha, from a family or a model's name with the CDF F.

    >>> list(irjax.lehmann(irjax.exponentiated("lognormal")).arg_constraints)
    ['mu', 'sigma', 'power', 'alpha']
    """
    return _family(generators.Lehmann, family)


def transmuted(family: Any) -> Any:
    """The family G = F (1 + lam - lam F), from a family or a model's name with the CDF F.

    >>> list(irjax.transmuted("powered:inverse-rayleigh").arg_constraints)
    ['theta', 'beta', 'lam']
    """
    return _family(generators.Transmuted, family)


def marshall_olkin(family: Any) -> Any:
    """The family G = F / (F + tilt (1 - F)), from a family or a model's name with the CDF F.

    >>> list(irjax.marshall_olkin(irjax.Exponential).arg_constraints)
    ['scale', 'tilt']
    """
    return _family(generators.MarshallOlkin, family)


def alpha_power(family: Any) -> Any:
    """The family G = (base^F - 1) / (base - 1), from a family or a model's name with the CDF F.

    >>> list(irjax.alpha_power(irjax.InverseRayleigh).arg_constraints)
    ['theta', 'base']
    """
    return _family(generators.AlphaPower, family)


def powered(family: Any) -> Any:
    """The family G(t) = F(t^beta), from a family or a model's name with the CDF F.

    >>> list(irjax.powered("gamma").arg_constraints)
    ['scale', 'shape', 'beta']
    """
    return _family(generators.Powered, family)


def inverse(family: Any) -> Any:
    """The family G(t) = 1 - F(1 / t), from a family or a model's name with the CDF F.

    >>> list(irjax.inverse("gamma").arg_constraints)
    ['scale', 'shape']
    """
    return _family(generators.Inverse, family)
