"""Published life-test measurements that come with irjax."""

from irjax._io.bundled import describe, load, names

__all__ = ["describe", "load", "names"]
