"""Published life-test measurements that come with irjax."""

from irjax._io.bundled import load, names, describe

__all__ = ['describe', 'load', 'names']
