"""Plans for a life test, each of which can simulate a sample."""

from irjax._data.schemes import Complete, TypeI, TypeII, Progressive

__all__ = ['Complete', 'Progressive', 'TypeI', 'TypeII']
