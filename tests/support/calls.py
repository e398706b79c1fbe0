"""Counting calls, so that a test can show that it took the path that it names."""

from collections import Counter
from functools import wraps


def count_calls(monkeypatch, *targets):
    """Count the calls of each (module or class, attribute) by the attribute's name. They still run."""
    calls = Counter()

    def counting(function, name):
        @wraps(function)
        def counted(*arguments, **options):
            calls[name] += 1
            return function(*arguments, **options)

        return counted

    for owner, name in targets:
        monkeypatch.setattr(owner, name, counting(getattr(owner, name), name))
    return calls
